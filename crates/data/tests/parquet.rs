//! Parquet files as pyarrow, pandas, polars and DuckDB save them. `files/make_parquet.py` makes them.

use hamfit_data::{Columns, Dataset, Table};
use proptest::prelude::*;

const T: [f64; 4] = [0.0, 0.5, 1.0, 1.5];
const X: [f64; 4] = [1.5, 1.25, 0.5, -1.0];
const WRITTEN: [&str; 8] = [
    "spark", "pages", "indexed", "polars", "duckdb", "types", "range", "texts",
];

fn written(name: &str) -> Vec<u8> {
    let folder = env!("CARGO_MANIFEST_DIR");
    std::fs::read(format!("{folder}/tests/files/{name}.parquet")).unwrap()
}

fn table(bytes: &[u8]) -> Result<Table, String> {
    Table::from_reader("file", &mut &bytes[..], &Columns::default()).map_err(|e| e.to_string())
}

fn columns(time: &str, position: &str) -> Columns {
    let mut columns = Columns::default();
    columns.time = Some(time.to_owned());
    columns.q = vec![position.to_owned()];
    columns
}

fn series(table: &Table, columns: &Columns) -> [Vec<f64>; 2] {
    let data = Dataset::new(table, columns).unwrap().trajectories;
    let positions = (0..data.times().len()).map(|n| data.row(n)[0]);
    [data.times().to_vec(), positions.collect()]
}

#[test]
fn every_writer_and_packing_gives_the_same_table() {
    for name in &WRITTEN[..5] {
        let table = table(&written(name)).unwrap();
        assert_eq!(series(&table, &columns("t", "x")), [T, X], "{name}");
    }
}

#[test]
fn times_count_in_seconds_and_numbers_keep_their_values() {
    let table = table(&written("types")).unwrap();
    for time in ["instant", "span", "clock", "probe.lag"] {
        for position in ["x", "decimal", "short", "probe.x"] {
            let found = series(&table, &columns(time, position));
            assert_eq!(found, [T, X], "{time} {position}");
        }
    }
    let [days, counts] = series(&table, &columns("day", "count"));
    assert_eq!(days[3] - days[0], 3.0 * 86_400.0);
    assert_eq!(counts, [0.0, 1.0, 2_147_483_648.0, 4_294_967_295.0]);
    assert!(table.notes.len() == 1 && table.notes[0].starts_with("skipped `list"));
}

#[test]
fn labels_part_runs_and_a_null_or_a_nan_is_a_gap() {
    let table = table(&written("types")).unwrap();
    let mut labelled = columns("span", "x");
    labelled.trajectory = Some("run".to_owned());
    let data = Dataset::new(&table, &labelled).unwrap().trajectories;
    assert_eq!(data.runs().collect::<Vec<_>>(), [0..2, 2..4]);

    let [_, values] = series(&table, &columns("span", "gaps"));
    assert!(matches!(values[..], [1.5, a, b, -1.0] if a.is_nan() && b.is_nan()));
}

#[test]
fn what_cannot_be_read_is_named() {
    assert!(table(&written("brotli")).unwrap_err().contains("Brotli"));
    // The highest bytes of the first three values of `x` stand together.
    let mut bytes = written("pages");
    let highest = [0x3F, 0x3F, 0x3F];
    let at = bytes.windows(3).position(|word| word == highest).unwrap();
    bytes[at] ^= 1;
    assert!(table(&bytes).unwrap_err().contains("checksum"));
    assert_eq!(table(b"PAR1,PAR2\n1,2\n3,4\n").unwrap().names[0], "PAR1");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_damage_gives_a_table_or_an_error(which in 0..WRITTEN.len(), changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut bytes = written(WRITTEN[which]);
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
        match table(&bytes) {
            Ok(table) => for column in 0..table.names.len() {
                prop_assert!(table.profile(column).range.is_none_or(|(low, high)| low.is_finite() && high.is_finite()));
            },
            Err(error) => prop_assert!(error.starts_with("file")),
        }
    }
}
