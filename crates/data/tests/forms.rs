//! One small table, saved in every way that is supported, and in some that are not.

use std::io::Write;

use hamfit_data::{Columns, Dataset, DateOrder, DecimalMark, Input, Table};
use proptest::prelude::*;

const CLEAN: &str = "t,x,v\n0,1.5,-0.25\n0.5,1.25,-1234.5\n1,0.5,0.125\n1.5,-1,2\n";
const VALUES: [[f64; 3]; 4] = [
    [0.0, 1.5, -0.25],
    [0.5, 1.25, -1234.5],
    [1.0, 0.5, 0.125],
    [1.5, -1.0, 2.0],
];

/// `spec` is the time, the position and the velocity, and then the trajectory if there is one.
fn columns(spec: &str) -> Columns {
    let (names, mut columns): (Vec<String>, _) = (
        spec.split(' ').map(str::to_owned).collect(),
        Columns::default(),
    );
    columns.q = vec![names[1].clone()];
    columns.v = vec![names[2].clone()];
    columns.trajectory = names.get(3).cloned();
    (columns.time, columns.dt) = if names[0] == "-" {
        (None, Some(0.5))
    } else {
        (Some(names[0].clone()), None)
    };
    columns
}

fn read(bytes: impl AsRef<[u8]>, columns: &Columns) -> Result<Dataset, String> {
    let table = Table::from_reader("file", &mut bytes.as_ref(), columns);
    table
        .and_then(|table| Dataset::new(&table, columns))
        .map_err(|error| error.to_string())
}

/// The rows of each run, with time counted from the run's start.
fn runs(dataset: &Dataset) -> Vec<Vec<[f64; 3]>> {
    let data = &dataset.trajectories;
    data.runs()
        .map(|rows| {
            rows.clone()
                .map(|n| {
                    [
                        data.times()[n] - data.times()[rows.start],
                        data.row(n)[0],
                        data.row(n)[1],
                    ]
                })
                .collect()
        })
        .collect()
}

#[track_caller]
fn assert_clean(bytes: impl AsRef<[u8]>, spec: &str) -> String {
    let dataset = read(&bytes, &columns(spec)).unwrap();
    assert_eq!(runs(&dataset), [VALUES]);
    dataset.notes.join("\n")
}

fn body() -> &'static str {
    CLEAN.split_once('\n').unwrap().1
}

#[test]
fn separators_decimal_marks_and_line_ends() {
    for separator in [",", ", ", ";", "\t", " ", "   ", " | "] {
        for end in ["\n", "\r\n", "\r"] {
            let text = CLEAN.replace(',', separator).replace('\n', end);
            assert_eq!(assert_clean(&text, "t x v"), "");
            assert_clean(text.trim_end(), "1 2 3");
            if !separator.contains(',') {
                assert_clean(text.replace('.', ","), "t x v");
            }
        }
    }
    assert_clean(CLEAN.replace('\n', ",\n"), "t x v");
    assert_clean(
        CLEAN
            .lines()
            .map(|line| {
                format!(
                    "\"{}\"\n",
                    line.replace(',', "\";\"").replace(['.', ';'], ",")
                )
            })
            .collect::<String>(),
        "t x v",
    );
}

#[test]
fn encodings() {
    let text = CLEAN.replace('x', "Größe");
    assert_clean(format!("\u{feff}{text}"), "t Größe v");
    assert!(
        assert_clean(encoding_rs::WINDOWS_1252.encode(&text).0, "t Größe v").contains("not UTF-8")
    );
    for text in [format!("\u{feff}{text}"), text] {
        assert_clean(
            text.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
            "t Größe v",
        );
        assert_clean(
            text.encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect::<Vec<_>>(),
            "t Größe v",
        );
    }
}

#[test]
fn headers_titles_comments_and_footers() {
    for header in [
        "T,X,V",
        "t (s),x [m],v / m/s",
        "t,x,v\ns,m,m/s",
        "# t x v",
        "clock,body,\nt,x,v",
        "t,\"x\n(m)\",v",
        "t,x,v\n*****\n$$SOE",
    ] {
        assert_clean(format!("{header}\n{}", body()), "t x v");
    }
    assert_clean(
        format!("t (s)  x (m)  v (m/s)\n{}", body().replace(',', " ")),
        "t x v",
    );
    assert_clean(body(), "1 2 3");
    assert_clean(format!("0,1,2\n{}", body()), "0 1 2");
    assert!(
        assert_clean(format!("%x v\n{}", body().replace(',', " ")), "1 x v")
            .contains("names only 2")
    );
    for first in ["lost,0.5,1.5", "N/A,1,0"] {
        let text = format!("t,x,v\n{first}\n1,0.6,1.4\n2,0.7,1.3\n");
        let refusal = read(text, &columns("t x v")).unwrap_err();
        assert!(refusal.contains("line 2, column `t`"), "{refusal}");
    }
    assert!(
        assert_clean(format!("Run 7 of 9\nRate,100,\n\n{CLEAN}"), "t x v")
            .contains("2 line(s) above")
    );
    assert!(
        assert_clean(format!("{CLEAN}\nMean,0.6,-308\nEnd of file\n"), "t x v")
            .contains("2 line(s) below")
    );
    assert!(
        assert_clean(CLEAN.replace("1,0.5", "# paused\n\n1,0.5"), "t x v").contains("1 comment")
    );
}

#[test]
fn time_as_it_comes() {
    let with_times = |times: [&str; 4]| {
        VALUES
            .iter()
            .zip(times)
            .map(|(row, time)| format!("{time}\t{}\t{}\n", row[1], row[2]))
            .collect::<String>()
    };
    assert!(
        assert_clean(
            with_times(["23:59:59", "23:59:59.5", "00:00:00", "00:00:00.5"]),
            "1 2 3"
        )
        .contains("midnight")
    );
    let dates = with_times([
        "2024-02-29 23:59:59",
        "2024-02-29 23:59:59.5",
        "2024-03-01 00:00:00",
        "2024-03-01 00:00:00.5",
    ]);
    for text in [
        dates.clone(),
        dates.replace('\t', " "),
        dates.replace(' ', "T"),
    ] {
        assert_clean(text, "1 2 3");
    }
    assert_clean(CLEAN, "- x v");
    assert!(
        assert_clean(
            CLEAN.replace("1,0.5,0.125\n", "1,0.5,0.125\n1,0.5,0.125\n,3,4\n"),
            "t x v"
        )
        .contains("repeat the row before")
    );

    let gap = read(CLEAN.replace("1.25", ""), &columns("t x v")).unwrap();
    assert!(gap.trajectories.row(1)[0].is_nan() && gap.notes[0].contains("line 3"));
    let interleaved: String = body()
        .lines()
        .map(|line| format!("{line},a\n{line},b\n"))
        .collect();
    for (text, spec) in [
        (interleaved, "1 2 3 4"),
        (CLEAN.repeat(2), "t x v"),
        (format!("{CLEAN}\n{}", body()), "t x v"),
    ] {
        assert_eq!(runs(&read(text, &columns(spec)).unwrap()), [VALUES; 2]);
    }
}

#[test]
fn bad_tables_name_the_place_the_cause_and_the_remedy() {
    let cases = [
        (
            CLEAN.replace("1.25", "abc"),
            "line 3, column `x`: `abc` is not a finite number; correct it",
        ),
        (
            CLEAN.replace("1.5,-0.25", "inf,inf"),
            "line 2, column `x`: `inf`",
        ),
        (CLEAN.replace("-1,2", "-1,inf"), "line 5, column `v`: `inf`"),
        (
            CLEAN.replace("0,1.5", "#N/A,1.5"),
            "line 2, column `t`: `#N/A`",
        ),
        (
            CLEAN.replace("1,0.5", "0.2,0.5"),
            "line 4, column `t`: time runs backward, from 0.5 in line 3",
        ),
        (CLEAN.replace("1,0.5", "0.5,0.5"), "--trajectory"),
        (
            CLEAN.replace("1,0.5", "sensor reset\n1,0.5"),
            "line 4: `sensor reset` stands among the data",
        ),
        (
            CLEAN.replace("0.125", "0.125,7"),
            "line 4: `1,0.5,0.125,7` has more",
        ),
        (
            CLEAN.replace('v', "w"),
            "has no column `v`; the columns are 1 `t`, 2 `x`, 3 `w`",
        ),
        (CLEAN.replace('v', "x"), "could be column 2 or 3"),
        ("t,x,v\n".to_owned(), "no rows of numbers"),
        (String::new(), "is empty"),
        ("1,".repeat(1 << 20), "longer than the limit"),
        ("1,".repeat(5000), "the limits are"),
    ];
    for (text, expected) in cases {
        let message = read(text, &columns("t x v")).unwrap_err();
        assert!(
            message.starts_with("file") && message.contains(expected),
            "{message}"
        );
    }
    let mut marked = columns("t x v");
    marked.missing = vec!["n/a".to_owned(), "-1234.5".to_owned()];
    assert!(
        read(CLEAN.replace("1.25", "N/A"), &marked)
            .unwrap()
            .trajectories
            .row(1)
            .iter()
            .all(|x| x.is_nan())
    );
}

#[test]
fn a_file_of_many_blocks_keeps_its_rows_and_line_numbers() {
    let text: String = (0..200_000)
        .map(|n| format!("{n},{},0.5\r\n", n % 7))
        .collect();
    assert_eq!(
        read(&text, &columns("1 2 3"))
            .unwrap()
            .trajectories
            .times()
            .len(),
        200_000
    );
    assert!(
        read(text + "200000,x,1\r\n", &columns("1 2 3"))
            .unwrap_err()
            .contains("line 200001")
    );
}

fn npy(shape: &str, fortran: bool, values: &[f64]) -> Vec<u8> {
    let header = format!(
        "{{'descr': '<f8', 'fortran_order': {}, 'shape': ({shape}), }}\n",
        if fortran { "True" } else { "False" }
    );
    let data = values.iter().flat_map(|x| x.to_le_bytes());
    b"\x93NUMPY\x01\x00"
        .iter()
        .copied()
        .chain((header.len() as u16).to_le_bytes())
        .chain(header.bytes())
        .chain(data)
        .collect()
}

fn archive(entries: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        writer
            .start_file(
                *name,
                zip::write::SimpleFileOptions::default()
                    .compression_method(zip::CompressionMethod::Deflated),
            )
            .unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn column(j: usize) -> Vec<f64> {
    VALUES.iter().map(|row| row[j]).collect()
}

fn npz() -> Vec<u8> {
    archive(&[
        ("t.npy", npy("4,", false, &column(0))),
        ("x.npy", npy("4,", false, &column(1))),
        ("v.npy", npy("4,", false, &column(2))),
    ])
}

#[test]
fn numpy_arrays() {
    assert_clean(npy("4, 3", false, VALUES.as_flattened()), "1 2 3");
    assert_clean(
        npy("4, 3", true, &[column(0), column(1), column(2)].concat()),
        "1 2 3",
    );
    assert_clean(npz(), "t x v");
    let states: Vec<f64> = VALUES
        .iter()
        .flat_map(|row| [row[1], row[2]])
        .collect::<Vec<_>>()
        .repeat(2);
    let both = archive(&[
        ("t.npy", npy("4,", false, &column(0))),
        ("states.npy", npy("2, 4, 2", false, &states)),
    ]);
    assert_eq!(runs(&read(both, &Columns::default()).unwrap()), [VALUES; 2]);
    assert_eq!(
        runs(&read(npy("2, 4, 2", false, &states), &columns("- 1 2")).unwrap()),
        [VALUES; 2]
    );
    for (shape, expected) in [
        ("100000000, 3", "claims more values"),
        ("99999999999, 99999999999", "limit"),
        ("1, 1, 1, 2", "neither"),
        ("300000000,", "the limits are"),
    ] {
        assert!(
            read(npy(shape, false, &states), &columns("1 2 3"))
                .unwrap_err()
                .contains(expected),
            "{shape}"
        );
    }
}

fn xlsx() -> Vec<u8> {
    let cell = |(j, text): (usize, &str), n: usize| match text.parse::<f64>() {
        Ok(_) => format!("<c r=\"{}{n}\"><v>{text}</v></c>", ["A", "B", "C"][j]),
        Err(_) => format!(
            "<c r=\"{}{n}\" t=\"inlineStr\"><is><t>{text}</t></is></c>",
            ["A", "B", "C"][j]
        ),
    };
    let row = |(n, line): (usize, &str)| {
        format!(
            "<row r=\"{}\">{}</row>",
            n + 2,
            line.split(',')
                .enumerate()
                .map(|entry| cell(entry, n + 2))
                .collect::<String>()
        )
    };
    let rows: String = format!("A title\n{CLEAN}")
        .lines()
        .enumerate()
        .map(row)
        .collect();
    let link = |kind: &str, target: &str| {
        format!(
            "<Relationships><Relationship Id=\"rId1\" Type=\"http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}\" Target=\"{target}\"/></Relationships>"
        )
    };
    let parts = [
        ("[Content_Types].xml", "<Types/>".to_owned()),
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", "<workbook xmlns:r=\"http://schemas.openxmlformats.org/officeDocument/2006/relationships\"><sheets><sheet name=\"Run\" sheetId=\"1\" r:id=\"rId1\"/></sheets></workbook>".to_owned()),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/sheet1.xml")),
        ("xl/worksheets/sheet1.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ];
    archive(&parts.map(|(name, text)| (name, text.into_bytes())))
}

#[test]
fn a_workbook() {
    assert!(assert_clean(xlsx(), "t x v").contains("from line 2: `A title`"));
}

#[test]
fn an_archive_that_claims_too_much_is_refused() {
    let mut bytes = npz();
    for at in (0..bytes.len() - 4)
        .filter(|&at| bytes[at..].starts_with(b"PK\x01\x02"))
        .collect::<Vec<_>>()
    {
        bytes[at + 24..at + 28].copy_from_slice(&0xF000_0000u32.to_le_bytes());
    }
    assert!(
        read(bytes, &columns("t x v"))
            .unwrap_err()
            .contains("more than the limit")
    );
}

/// The table as the usual writer of each format saves it. `files/make.py` makes them.
const WRITTEN: [&str; 14] = [
    "table.h5",
    "records.h5",
    "struct73.mat",
    "plain.mat",
    "packed.mat",
    "struct.mat",
    "table.xls",
    "table.xlsx",
    "table.ods",
    "table.csv.gz",
    "phyphox.zip",
    "table.npz",
    "table.parquet",
    "horizons.txt",
];

fn written(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/files/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn every_format_is_read_as_its_usual_writer_saves_it() {
    for name in &WRITTEN[..WRITTEN.len() - 1] {
        assert_eq!(
            runs(&read(written(name), &columns("t x v")).unwrap()),
            [VALUES],
            "{name}"
        );
    }
    let orbit = read(written("horizons.txt"), &columns("JDTDB Y VY")).unwrap();
    assert_eq!(runs(&orbit), [[[0.0, -2e7, 25.5], [1.0, -1.8e7, -26.0]]]);
    assert!(orbit.notes[0].contains("barycentre"));
}

#[test]
fn what_is_binary_or_damaged_is_refused_by_name() {
    let changed = |name: &str, from_end: usize| {
        let mut bytes = written(name);
        let at = bytes.len() - from_end;
        bytes[at] ^= 1;
        bytes
    };
    let mut unchecked = written("table.npz");
    let at = unchecked
        .windows(8)
        .position(|word| word == 1.25f64.to_le_bytes())
        .unwrap();
    unchecked[at] ^= 1;
    let noise: Vec<u8> = (0..2000u32).map(|n| (n * n % 251) as u8).collect();
    let cases = [
        (b"MATLAB 7.3 MAT-file".to_vec(), "MATLAB 7.3"),
        (b"\x89HDF\r\n\x1a\n".to_vec(), "HDF5"),
        (written("table.parquet")[..200].to_vec(), "damaged Parquet"),
        ([&noise, CLEAN.as_bytes()].concat(), "is binary"),
        (changed("table.csv.gz", 6), "damaged"),
        (changed("packed.mat", 2), "MATLAB"),
        (
            written("plain.mat")[..200].to_vec(),
            "more bytes than there are",
        ),
        (unchecked, "checksum"),
    ];
    for (bytes, expected) in cases {
        let message = read(bytes, &columns("t x v")).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn cells_of_a_workbook_are_not_read_through_text() {
    let sheet = |name: &str, spec: &str| {
        let mut columns = columns(spec);
        columns.sheet = Some(name.to_owned());
        read(written("awkward.xlsx"), &columns)
    };
    let fast = runs(&sheet("fast", "t x v").unwrap());
    assert_eq!(
        fast[0]
            .iter()
            .map(|row| (row[0] * 1e5).round())
            .collect::<Vec<_>>(),
        [0.0, 250.0, 500.0, 750.0]
    );
    assert_eq!(runs(&sheet("labels", "t x v run").unwrap()), [VALUES; 2]);
    // The sheet named 1 is not the first.
    assert_eq!(runs(&sheet("1", "t x v").unwrap()), [VALUES]);
    assert!(
        sheet("formulas", "t x v")
            .unwrap_err()
            .contains("line 2, column `v`: the cell holds a formula")
    );
    assert!(read(written("awkward.xlsx"), &columns("t x v run")).is_ok());
}

#[test]
fn arrays_are_laid_along_their_time() {
    let time = ("t.npy", npy("4,", false, &column(0)));
    let across = (
        "y.npy",
        npy("2, 4", false, &[column(1), column(2)].concat()),
    );
    assert_clean(archive(&[time.clone(), across]), "t q1 p1");
    let mut arrays = vec![
        ("M.npy", npy("2, 2", false, &[0.0; 4])),
        ("dt.npy", npy("", false, &[7.0])),
        time,
    ];
    arrays.extend([
        ("x.npy", npy("4,", false, &column(1))),
        ("v.npy", npy("4,", false, &column(2))),
    ]);
    assert!(assert_clean(archive(&arrays), "t x v").contains("skipped `M`"));
}

#[test]
fn ambiguous_numbers_and_dates_are_settled_or_refused() {
    let values =
        |text: &str, columns: &Columns| read(text, columns).map(|dataset| runs(&dataset)[0][1]);
    let mut columns = columns("t x v");
    assert_eq!(
        values("t\tx\tv\n0\t992\t1\n1\t2,940\t2\n", &columns),
        Ok([1.0, 2940.0, 2.0])
    );
    assert_eq!(
        values("t;x;v\n0;992;1\n1;2.940;2\n", &columns),
        Ok([1.0, 2940.0, 2.0])
    );
    let open = "t\tx\tv\n0\t1,992\t1\n1\t2,940\t2\n";
    assert!(values(open, &columns).unwrap_err().contains("--decimal"));
    let dated = "t,x,v\n01/03/24 12:00:00,0.5,1\n02/03/24 12:00:00,1.5,2\n";
    assert!(values(dated, &columns).unwrap_err().contains("--dates"));
    columns.dates = Some(DateOrder::Dmy);
    assert_eq!(values(dated, &columns), Ok([86_400.0, 1.5, 2.0]));
    columns.decimal = Some(DecimalMark::Comma);
    assert_eq!(values(open, &columns), Ok([1.0, 2.94, 2.0]));
}

#[test]
fn marks_in_cells_lose_no_row() {
    let ditto: String = body().lines().map(|line| format!("{line},\"\n")).collect();
    assert_clean(format!("t,x,v,note\n{ditto}"), "t x v");
    let labelled: String = body().lines().map(|line| format!("#1,{line}\n")).collect();
    assert_clean(format!("run,t,x,v\n{labelled}"), "t x v run");
    // Some of these cells of three lines lie across the edge of a block.
    let note = format!("\"{}\n{0}\nend\"", "a".repeat(400));
    let long: String = (0..6000).map(|n| format!("{n},1,2,{note}\n")).collect();
    assert_eq!(runs(&read(long, &columns("1 2 3")).unwrap())[0].len(), 6000);
}

#[test]
fn headers_of_several_rows_give_names_and_an_interval() {
    let two: String = body().lines().map(|line| format!("{line},7,8\n")).collect();
    let grouped = format!(",cart,,bob,\nt,x,v,x,v\n{two}");
    let mut wanted = columns("t x v");
    wanted.q = vec!["cart x".to_owned()];
    wanted.v = vec!["cart v".to_owned()];
    assert_eq!(runs(&read(grouped, &wanted).unwrap()), [VALUES]);
    assert_clean(format!("t,x,v\ns,m,m/s\nSmp,Smp,Smp\n{}", body()), "t x v");

    let mut timeless = columns("- x v");
    timeless.dt = None;
    for header in [
        "n,x,v,Increment\nSequence,Volt,Volt,5e-1",
        "Sample rate: 2 Hz\nn,x,v",
        "# dt = 500 ms\nn,x,v",
    ] {
        assert_eq!(
            runs(&read(format!("{header}\n{}", body()), &timeless).unwrap()),
            [VALUES],
            "{header}"
        );
    }
}

#[test]
fn runs_side_by_side_are_stacked_and_channels_keep_their_own_clocks() {
    let beside: String = body()
        .lines()
        .enumerate()
        .map(|(n, line)| format!("{line},{}\n", if n < 3 { line } else { ",," }))
        .collect();
    let headers = [
        "t (s) Run #1,x (m) Run #1,v Run #1,t (s) Run #2,x (m) Run #2,v Run #2",
        "Latest: t,Latest: x,Latest: v,Run 1: t,Run 1: x,Run 1: v",
        "Run 1,,,Run 2,,\nt,x,v,t,x,v",
        "t,x,v,t,x,v",
    ];
    let mut stacked = columns("t x v");
    stacked.side_by_side = true;
    for header in headers {
        let text = format!("{header}\n{beside}");
        assert_eq!(
            runs(&read(&text, &stacked).unwrap()),
            [&VALUES[..], &VALUES[..3]],
            "{header}"
        );
        assert!(
            assert_clean(&text, "1 2 3").contains("add --side-by-side"),
            "{header}"
        );
    }

    let channels = "t_x (s),x,t_v (ms),v\n0,1,500,2\n1,3,1000,4\n";
    let merged = runs(&read(channels, &columns("1,3 x v")).unwrap());
    assert_eq!(
        format!("{merged:?}"),
        "[[[0.0, 1.0, NaN], [0.5, NaN, 2.0], [1.0, 3.0, 4.0]]]"
    );
}

#[test]
fn runs_are_cut_and_the_times_of_files_are_reconciled() {
    let mut cut = columns("t x v");
    cut.start = Some(0.5);
    cut.end = Some(1.0);
    assert_eq!(
        read(CLEAN.repeat(2), &cut).unwrap().trajectories.times(),
        [0.5, 1.0, 0.5, 1.0]
    );

    let folder = tempfile::tempdir().unwrap();
    let file = |unit: &str| {
        let path = folder.path().join(unit);
        std::fs::write(&path, CLEAN.replace("t,", &format!("t ({unit}),"))).unwrap();
        path
    };
    let both = Dataset::read(
        &[file("s"), file("min")].map(Input::File),
        &columns("t x v"),
    )
    .unwrap();
    assert_eq!(both.trajectories.times()[4..], [0.0, 30.0, 60.0, 90.0]);
    let refusal = Dataset::read(
        &[file("s"), file("ticks")].map(Input::File),
        &columns("t x v"),
    )
    .unwrap_err();
    assert!(refusal.to_string().contains("counts time in ticks"));
}

/// Reads anything; whatever is accepted must be finite or marked missing, and ordered in time.
fn survives(bytes: &[u8]) -> Result<(), TestCaseError> {
    let Ok(table) = Table::from_reader("file", &mut &bytes[..], &Columns::default()) else {
        return Ok(());
    };
    if let Ok(layout) = table.layout(&Columns::default()) {
        _ = layout.candidates(&table);
    }
    for columns in [columns("1 2 3"), columns("1,3 2 4")] {
        if let Ok(Dataset {
            trajectories: data, ..
        }) = Dataset::new(&table, &columns)
        {
            prop_assert!(
                data.runs()
                    .all(|rows| data.times()[rows].is_sorted_by(|a, b| a < b))
            );
            prop_assert!(
                (0..data.times().len()).all(|n| data.row(n).iter().all(|x| !x.is_infinite()))
            );
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_bytes_give_a_table_or_an_error(bytes: Vec<u8>, text in "([0-9]{1,3}|[-,;.:\\t \"#%e/(]|\\n|\\r|x|é|2024-01-01|NaN){0,60}") {
        survives(&bytes)?;
        survives(text.as_bytes())?;
    }

    #[test]
    fn any_damage_to_a_sound_file_does_too(which in 0..4 + WRITTEN.len(), changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut bytes = match which {
            0 => CLEAN.into(),
            1 => npy("4, 3", false, VALUES.as_flattened()),
            2 => npz(),
            3 => xlsx(),
            _ => written(WRITTEN[which - 4]),
        };
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
        survives(&bytes)?;
    }
}

#[test]
fn a_rate_or_an_interval_beside_arrays_gives_the_time_unless_a_flag_does() {
    let column = |j: usize| npy("4,", false, &VALUES.map(|row| row[j]));
    let file = |name: &str, value: f64| {
        archive(&[
            ("x.npy", column(1)),
            ("v.npy", column(2)),
            ("gain.npy", npy("", false, &[3.0])),
            ("offset.npy", npy("", false, &[1.0])),
            (name, npy("", false, &[value])),
        ])
    };
    let mut untimed = columns("- x v");
    untimed.dt = None;
    for (name, value) in [
        ("fs.npy", 2.0),
        ("Sample_Rate.npy", 2.0),
        ("time_step.npy", 0.5),
    ] {
        let dataset = read(file(name, value), &untimed).unwrap();
        assert_eq!(runs(&dataset), [VALUES], "{name}");
        assert!(dataset.notes[0].contains("skipped `gain`, `offset`"));
    }
    assert_clean(file("fs.npy", 100.0), "- x v");
    for rate in [0.0, -2.0, f64::NAN] {
        assert!(
            read(file("fs.npy", rate), &untimed)
                .unwrap_err()
                .contains("--dt")
        );
    }
}
