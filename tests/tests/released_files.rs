//! Model files of every released format version still open, and still mean the same.
//!
//! Beside each file lies what its release printed for `hamfit eval --field --uncertainty`.

use hamfit::Model;

#[test]
fn every_fixture_gives_the_values_of_its_release() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let files = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let models: Vec<_> = files
        .filter(|path| {
            path.extension()
                .is_some_and(|extension| extension == "safetensors")
        })
        .collect();
    assert!(models.len() >= 4);
    for path in models {
        let model = Model::load(&path).unwrap();
        let printed = std::fs::read_to_string(path.with_extension("csv")).unwrap();
        assert!(printed.starts_with(&model.columns().join(",")) && printed.lines().count() > 2);
        for line in printed.lines().skip(1) {
            let expected: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
            let (state, rest) = expected.split_at(model.columns().len());
            let signals: Vec<(String, f64)> = model
                .signals()
                .into_iter()
                .zip(rest.iter().copied())
                .collect();
            let model = model.at(&signals).unwrap();
            let mut found = expected[..state.len() + signals.len()].to_vec();
            found.extend(model.field(state).unwrap());
            if model.has_energy() {
                found.extend(model.uncertainty(state).unwrap());
                found.extend(model.energy(state).unwrap());
            }
            assert_eq!(found.len(), expected.len());
            assert!(
                found
                    .iter()
                    .zip(&expected)
                    .all(|(a, b)| (a - b).abs() <= 1e-11 + 1e-6 * b.abs()),
                "{path:?}: {found:?}"
            );
        }
        assert!(model.summary().to_string().contains("Held-out forecasts"));
    }
}
