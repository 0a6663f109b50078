//! Files that could be read in a wrong way without any error. `files/make_misreads.py` makes the binary ones.

use hamfit_data::{Cells, Columns, Dataset, Input, Table};

fn written(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn position(name: &str, dt: Option<f64>) -> Columns {
    let mut columns = Columns::default();
    columns.q = vec![name.to_owned()];
    columns.dt = dt;
    columns
}

fn read(bytes: impl AsRef<[u8]>, columns: &Columns) -> Dataset {
    let table = Table::from_reader("file", &mut bytes.as_ref(), columns).unwrap();
    Dataset::new(&table, columns).unwrap()
}

fn lengths(dataset: &Dataset) -> Vec<usize> {
    dataset.trajectories.runs().map(|rows| rows.len()).collect()
}

#[test]
fn arrays_and_frames_give_their_motion() {
    let cases = [
        (
            "pages.mat",
            "q1",
            None,
            &[24; 3][..],
            "3 trajectories of 2 columns",
        ),
        ("video.mat", "x", None, &[24], "skipped `video`"),
        ("runs.mat", "x", None, &[24, 20], "is a run"),
        ("runs73.mat", "x", None, &[24, 20], "is a run"),
        ("runs.h5", "x", None, &[24, 20], "is a run"),
        ("across.npy", "q1", Some(1.0), &[24], "second axis"),
        ("time_first.npy", "q1", Some(1.0), &[24; 3], "axis 1"),
        ("records.npy", "x", None, &[24], "skipped `tag`"),
        ("dates.npz", "x", None, &[24], ""),
        ("range.parquet", "x", None, &[24], ""),
        ("texts.parquet", "x", None, &[24], ""),
        ("ids.parquet", "x", None, &[24; 3], "too many digits"),
        ("hidden.xlsx", "x", None, &[24], "hidden sheet(s) old"),
    ];
    for (name, x, dt, runs, note) in cases {
        let dataset = read(written(name), &position(x, dt));
        assert_eq!(lengths(&dataset), runs, "{name}");
        assert!(
            dataset.notes.concat().contains(note),
            "{name}: {:?}",
            dataset.notes
        );
        let data = &dataset.trajectories;
        for rows in data.runs() {
            for (k, n) in rows.enumerate() {
                // Half precision has three digits.
                let miss = data.row(n)[0].abs() - (k as f64 / 4.0).cos().abs();
                assert!(
                    data.times()[n] == k as f64 && miss.abs() < 5e-4,
                    "{name}, row {n}"
                );
            }
        }
    }
}

#[test]
fn a_member_can_still_be_named_by_its_path() {
    let mut columns = position("runs.1.x", None);
    columns.time = Some("runs.1.t".to_owned());
    assert_eq!(lengths(&read(written("runs.mat"), &columns)), [24]);
}

#[test]
fn many_short_runs_keep_their_layout() {
    let header = "{'descr': '<f8', 'fortran_order': False, 'shape': (200, 3, 2), }\n";
    // Starts that have nothing to do with one another, and starts on a fine grid.
    for spacing in [2.4, 0.01] {
        let mut bytes = b"\x93NUMPY\x01\x00".to_vec();
        bytes.extend((header.len() as u16).to_le_bytes());
        bytes.extend(header.bytes());
        for run in 0..200 {
            for n in 0..3 {
                let phase = spacing * f64::from(run) + 0.1 * f64::from(n);
                bytes.extend([phase.cos(), -phase.sin()].map(f64::to_le_bytes).concat());
            }
        }
        assert_eq!(lengths(&read(bytes, &position("q1", Some(0.1)))), [3; 200]);
    }
}

#[test]
fn a_clock_that_contradicts_the_interval_is_named() {
    let notes = |header: &str, dt: f64| {
        let text = format!("{header},x\n0,1\n50,2\n100,3\n");
        read(text, &position("x", Some(dt))).notes.concat()
    };
    assert!(notes("t", 0.1).contains("the column `t` says 50;"));
    assert!(notes("Time (ms)", 0.1).contains("says 50 ms;"));
    for (header, dt) in [("t", 50.0), ("Time (ms)", 0.05), ("frame", 0.1)] {
        assert_eq!(notes(header, dt), "");
    }
}

#[test]
fn the_separator_is_the_one_that_suits_the_header() {
    for separator in ["\t", ";", ",", "|"] {
        for (header, cells) in [
            ("t/x/length/who", "25 cm/bench 2"),
            ("t/x/length cm/who what", "25 cm/bench 2"),
            ("# t/x/note/who", "run 1 of 3/A 7"),
        ] {
            let text =
                format!("{header}\n0/1.5/{cells}\n0.5/2.5/{cells}\n").replace('/', separator);
            let table =
                Table::from_reader("file", &mut text.as_bytes(), &Columns::default()).unwrap();
            assert!(table.names.len() == 4 && table.names[1] == "x", "{text}");
        }
    }
    // A title is no header, though it has as many parts as the commas make.
    let text = "Pendulum, long, cold\n0,1;1,5\n0,2;2,5\n";
    assert_eq!(
        read(text, &position("2", Some(0.1))).trajectories.row(1),
        [2.5]
    );
}

#[test]
fn nan_is_a_gap_with_a_note() {
    for mark in ["nan", "NaN", "-nan"] {
        let dataset = read(format!("t,x\n0,1\n1,{mark}\n2,3\n"), &position("x", None));
        assert!(dataset.trajectories.row(1)[0].is_nan());
        assert!(
            dataset.notes[0].contains("1 cell(s) that hold NaN")
                && dataset.notes[0].contains("line 3")
        );
    }
}

#[test]
fn long_integers_stay_apart() {
    let far = "1152921504606846976 1152921504606846977 -5";
    for ids in [
        "1152921504606846976 1152921504606846977 1152921504606846978",
        far,
    ] {
        let rows: String = ids
            .split(' ')
            .map(|id| format!("{id},0,1\n{id},1,2\n"))
            .collect();
        let dataset = read(format!("trajectory,t,x\n{rows}"), &position("x", None));
        assert_eq!(lengths(&dataset), [2; 3]);
    }
    let clock = read(
        "t,x\n1700000000000000000,1\n1700000001000000000,2\n",
        &position("x", None),
    );
    assert_eq!(clock.trajectories.times(), [1.7e18, 1.700000001e18]);
}

#[test]
fn dates_in_memory_count_in_seconds() {
    let dates = ["2024-03-01T01:00:00+01:00", "2024-03-01T00:00:01.5Z"].map(str::to_owned);
    let cells = vec![
        ("t".to_owned(), Cells::Texts(dates.to_vec())),
        ("x".to_owned(), Cells::Numbers(vec![1.0, 2.0])),
    ];
    let dataset = Dataset::read(
        &[Input::Memory("data".to_owned(), cells)],
        &position("x", None),
    );
    assert_eq!(dataset.unwrap().trajectories.times(), [0.0, 1.5]);
}

#[test]
fn horizons_is_read_from_its_json() {
    let plain = String::from_utf8(written("horizons.txt")).unwrap();
    let answer =
        serde_json::json!({ "result": plain, "signature": { "source": "NASA/JPL Horizons API" } });
    let [ours, theirs] =
        [answer.to_string(), plain].map(|text| read(text, &position("X", None)).trajectories);
    assert!(ours.times() == theirs.times() && ours.row(1) == theirs.row(1));
    let refusal =
        br#"{"signature": {"source": "NASA/JPL Horizons API"}, "error": "No such object"}"#;
    let error = Table::from_reader("file", &mut &refusal[..], &Columns::default()).unwrap_err();
    assert!(error.to_string().contains("No such object"));
}
