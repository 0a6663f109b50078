//! Frames of atoms, as LAMMPS and ASE write them. `files/make_atoms.py` made the files.

use hamfit_data::{Columns, Dataset, Input, Table};
use proptest::prelude::*;

const WRITTEN: [&str; 5] = [
    "wrapped.dump",
    "scaled.dump",
    "lammps.xyz",
    "ase.xyz",
    "general.dump",
];
/// The second of three free atoms starts here, at this velocity, and is recorded every 0.5.
const START: [f64; 3] = [3.5, 1.0, 2.0];
const VELOCITY: [f64; 3] = [1.5, 0.25, -0.5];

fn written(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn read(name: &str, bytes: &[u8], columns: &Columns) -> Result<Dataset, String> {
    let table = Table::from_reader(name, &mut &*bytes, columns);
    table
        .and_then(|table| Dataset::new(&table, columns))
        .map_err(|error| error.to_string())
}

#[test]
fn every_writer_gives_the_same_atoms_in_the_same_tilted_box() {
    let mut columns = Columns::default();
    columns.dt = Some(0.5);
    for name in WRITTEN {
        let dataset = read(name, &written(name), &columns).unwrap();
        let atoms = dataset.atoms.as_ref().unwrap();
        assert_eq!(dataset.trajectories.times(), [0.0, 0.5, 1.0], "{name}");
        assert!(
            atoms.species[0] == atoms.species[2] && atoms.species[0] != atoms.species[1],
            "{name}"
        );
        assert_eq!(atoms.cell.is_none(), name == "lammps.xyz");
        let cell = hamfit_core::Cell {
            edges: [[4.0, 0.0, 0.0], [1.0, 5.0, 0.0], [-0.5, 0.25, 6.0]],
            is_periodic: [true; 3],
        };
        for (found, edge) in atoms
            .cell
            .iter()
            .flat_map(|cell| cell.edges.as_flattened())
            .zip(cell.edges.as_flattened())
        {
            assert!((found - edge).abs() < 1e-12, "{name}");
        }
        let last = dataset.trajectories.row(2);
        let miss = cell
            .images()
            .nearest([0, 1, 2].map(|axis| last[3 + axis] - START[axis] - VELOCITY[axis]));
        assert!(miss.iter().all(|x| x.abs() < 1e-4), "{name}: {last:?}");
        assert_eq!(
            last.get(12..15),
            ["wrapped.dump", "ase.xyz"]
                .contains(&name)
                .then_some(&VELOCITY[..]),
            "{name}"
        );
    }
}

#[test]
fn the_encoding_and_the_line_ends_change_nothing() {
    let mut columns = Columns::default();
    columns.dt = Some(0.5);
    for name in WRITTEN {
        let last = |bytes: &[u8]| {
            read(name, bytes, &columns)
                .unwrap()
                .trajectories
                .row(2)
                .to_vec()
        };
        let text = String::from_utf8(written(name)).unwrap();
        let wide: Vec<u8> = format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for bytes in [wide, text.replace('\n', "\r").into_bytes()] {
            assert_eq!(last(&bytes), last(text.as_bytes()), "{name}");
        }
    }
}

#[test]
fn the_clock_and_the_unit_of_energy_come_from_the_file() {
    let times = |name: &str, bytes: &[u8]| {
        let dataset = read(name, bytes, &Columns::default()).unwrap();
        let atoms = dataset.atoms.unwrap();
        (
            dataset.trajectories.times()[1],
            atoms.is_time_counted,
            atoms.energy_unit,
        )
    };
    let of_file = |name: &str| times(name, &written(name));
    assert_eq!(
        of_file("wrapped.dump"),
        (0.5, false, Some(40.0 * 1.036_426_9e-4))
    );
    assert_eq!(
        [of_file("scaled.dump"), of_file("lammps.xyz")],
        [(50.0, true, None); 2]
    );
    assert_eq!(of_file("ase.xyz"), (0.5, false, Some(40.0)));
    for comment in ["Time is #", "i = 7, time = #, E = -1", "T=300 t=#"] {
        let text: String = ["0", "0.25"]
            .iter()
            .map(|time| format!("2\n{}\nC 0 0 1\nC 1 {time} 0\n", comment.replace('#', time)))
            .collect();
        assert_eq!(
            times("frames", text.as_bytes()),
            (0.25, false, None),
            "{comment}"
        );
    }
}

#[test]
fn a_cut_frame_is_skipped_and_a_wrong_one_is_named() {
    let text = String::from_utf8(written("scaled.dump")).unwrap();
    for cut in [3, 30, 120] {
        let dataset = read(
            "d",
            &text.as_bytes()[..text.len() - cut],
            &Columns::default(),
        )
        .unwrap();
        assert!(
            dataset.trajectories.times().len() == 2
                && dataset.notes[0].contains("line 25, is cut short"),
            "{cut}"
        );
    }
    let (head, tail) = text.split_at(text.rfind("ITEM: TIMESTEP").unwrap());
    for (old, new, message) in [
        (
            "\n1 1 ",
            "\n4 1 ",
            "line 25: this frame does not have the atoms",
        ),
        ("6.0", "6.1", "line 25: the box differs"),
        ("\n2 2 ", "\n2 2 x", "line 35: `x0"),
        ("ATOMS\n3", "ATOMS\n3000000", "line 28"),
    ] {
        let error = read(
            "d",
            (head.to_owned() + &tail.replacen(old, new, 1)).as_bytes(),
            &Columns::default(),
        )
        .unwrap_err();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn a_table_under_its_count_of_rows_is_no_xyz() {
    let mut columns = Columns::default();
    columns.q = vec!["x".to_owned()];
    assert_eq!(
        read(
            "table.txt",
            b"3\nt x y z\n1 2 3 4\n2 3 4 5\n3 4 5 7\n",
            &columns
        )
        .unwrap()
        .names,
        ["x"]
    );
}

/// A frame of four atoms on a line, in the `order` given, that have drifted for `step` steps.
fn dump(step: usize, heading: &str, order: [usize; 4]) -> String {
    let mut text = format!(
        "ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n4\nITEM: BOX BOUNDS pp pp pp\n0 9\n0 9\n0 9\nITEM: ATOMS {heading} x y z\n"
    );
    for k in order {
        let cell = |name: &str| match name {
            "id" => (k + 1).to_string(),
            "typelabel" => ["Ar", "Kr"][k % 2].to_owned(),
            _ => "1".to_owned(),
        };
        let cells: Vec<String> = heading.split(' ').map(cell).collect();
        text += &format!(
            "{} {} 1 {k}\n",
            cells.join(" "),
            2.0 * k as f64 + 0.001 * step as f64
        );
    }
    text
}

const IN_ORDER: [usize; 4] = [0, 1, 2, 3];

#[test]
fn uneven_frames_keep_their_intervals_and_rounded_times_are_evened() {
    let mut columns = Columns::default();
    columns.dt = Some(2.0);
    let text: String = [0, 10, 20, 30, 45, 60]
        .map(|step| dump(step, "id", IN_ORDER))
        .concat();
    let dataset = read("d", text.as_bytes(), &columns).unwrap();
    assert_eq!(
        dataset.trajectories.times(),
        [0.0, 2.0, 4.0, 6.0, 9.0, 12.0]
    );

    let frames = ["0", "0.033", "0.067", "0.1", "0.167"]
        .map(|time| format!("2\ntime={time}\nC 0 0 1\nC 1 0 0\n"));
    let dataset = read("d", frames.concat().as_bytes(), &columns).unwrap();
    assert_eq!(dataset.trajectories.times(), [0.0, 2.0, 4.0, 6.0, 10.0]);
    assert!(dataset.notes.concat().contains("but the file says 0.03"));
}

#[test]
fn labels_and_ids_tell_atoms_apart_and_their_lack_is_named() {
    let two = |heading: &str, order: [usize; 4]| {
        let text = dump(0, heading, IN_ORDER) + &dump(10, heading, order);
        read("d", text.as_bytes(), &Columns::default())
    };
    let labelled = two("id typelabel", [1, 0, 3, 2]).unwrap();
    assert_eq!(labelled.atoms.unwrap().species, ["Ar", "Kr", "Ar", "Kr"]);
    assert!(two("type", IN_ORDER).is_ok());
    for heading in ["type", "typelabel"] {
        let error = two(heading, [0, 2, 1, 3]).unwrap_err();
        assert!(error.contains("line 14: the dump lacks `id`"), "{error}");
    }

    let heading = "2\nProperties=species:S:1:pos:R:3:id:I:1\n";
    let text = format!("{heading}C 0 0 1 7\nO 5 0 0 9\n{heading}O 5.5 0 0 9\nC 0.5 0 1 7\n");
    let dataset = read("d", text.as_bytes(), &Columns::default()).unwrap();
    assert_eq!(dataset.trajectories.row(1), [0.5, 0.0, 1.0, 5.5, 0.0, 0.0]);
}

#[test]
fn momenta_without_masses_are_those_of_the_elements() {
    let with = |species: &str| {
        let text = format!(
            "2\nProperties=species:S:1:pos:R:3:momenta:R:3\nAr 0 0 1 39.948 0 0\n{species} 1 0 0 2.016 0 0\n"
        );
        read("d", text.as_bytes(), &Columns::default()).unwrap()
    };
    assert_eq!(
        with("H").trajectories.row(0)[6..],
        [1.0, 0.0, 0.0, 2.0, 0.0, 0.0]
    );
    assert!(with("X").notes[0].contains("`momenta` are not used"));
}

#[test]
fn files_of_one_frame_make_runs_in_the_order_of_time() {
    let folder = tempfile::tempdir().unwrap();
    let mut inputs = Vec::new();
    for stem in ["a", "b"] {
        for step in [0, 10, 100, 20] {
            let path = folder.path().join(format!("{stem}.{step}.dump"));
            std::fs::write(&path, dump(step, "id", IN_ORDER)).unwrap();
            inputs.push(Input::File(path));
        }
        let data = Dataset::read(&inputs, &Columns::default())
            .unwrap()
            .trajectories;
        assert_eq!(data.runs().count(), inputs.len() / 4);
        assert!(
            data.runs()
                .all(|rows| data.times()[rows] == [0.0, 10.0, 20.0, 100.0])
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_damage_gives_finite_frames_or_an_error(which in 0..WRITTEN.len(), changes in prop::collection::vec((any::<prop::sample::Index>(), "[0-9 \n.e:=\"a-]"), 1..4)) {
        let mut bytes = written(WRITTEN[which]);
        for (at, text) in changes {
            *at.get_mut(&mut bytes) = text.as_bytes()[0];
        }
        match read(WRITTEN[which], &bytes, &Columns::default()) {
            Ok(dataset) => prop_assert!((0..dataset.trajectories.times().len()).all(|n| dataset.trajectories.row(n).iter().all(|x| x.is_finite()))),
            Err(error) => prop_assert!(error.starts_with(WRITTEN[which])),
        }
    }
}
