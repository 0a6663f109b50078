//! One small table, saved in every way that is supported, and in some that are not.

use std::io::Write;

use hamfit_data::{Columns, Dataset, Table};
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
    let table = Table::from_reader("file", &mut bytes.as_ref(), None);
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
            CLEAN.replace("1.5,-0.25", "NaN,NaN"),
            "line 2, column `x`: `NaN`",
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
    marked.missing = vec!["nan".to_owned(), "-1234.5".to_owned()];
    assert!(
        read(CLEAN.replace("1.25", "NaN"), &marked)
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

/// Reads anything; whatever is accepted must be finite or marked missing, and ordered in time.
fn survives(bytes: &[u8]) -> Result<(), TestCaseError> {
    let Ok(table) = Table::from_reader("file", &mut &bytes[..], None) else {
        return Ok(());
    };
    for columns in [columns("1 2 3"), table.guess_columns()] {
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
    fn any_damage_to_a_sound_file_does_too(which in 0..4usize, changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
        let mut bytes = match which {
            0 => CLEAN.into(),
            1 => npy("4, 3", false, VALUES.as_flattened()),
            2 => npz(),
            _ => xlsx(),
        };
        changes.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
        survives(&bytes)?;
    }
}
