//! NumPy's `.npy` and `.npz`: arrays of time × state, or of trajectories × time × state.

use std::io::{Cursor, Read};

use npyz::{NpyFile, Order};

use crate::{Error, MAX_CELLS, Table};

/// The longest header that is parsed. NumPy writes about a hundred bytes.
const MAX_HEADER: usize = 4096;

struct Array {
    name: String,
    shape: Vec<usize>,
    strides: Vec<usize>,
    values: Vec<f64>,
}

/// The values in the order of the file. Memory grows only as they arrive, whatever the header claims.
fn values<R: Read>(file: NpyFile<R>) -> Result<Vec<f64>, String> {
    let description = file.dtype().descr();
    macro_rules! first_of {
        ($file:ident, $($kind:ty),*) => {$(
            let $file = match $file.try_data::<$kind>() {
                Ok(reader) => {
                    let mut values = Vec::new();
                    for value in reader {
                        values.push(value.map_err(|_| "its header claims more values than the file holds")? as f64);
                    }
                    return Ok(values);
                }
                Err(file) => file,
            };
        )* drop($file);};
    }
    first_of!(file, f64, f32, i64, i32, i16, i8, u64, u32, u16, u8);
    Err(format!("its type {description} is not a plain real number"))
}

fn load(name: &str, reader: &mut dyn Read) -> Result<Array, String> {
    let mut head = Vec::new();
    reader
        .take(MAX_HEADER as u64)
        .read_to_end(&mut head)
        .map_err(|error| error.to_string())?;
    let length = match head[..] {
        [_, _, _, _, _, _, 1, _, a, b, ..] => usize::from(u16::from_le_bytes([a, b])) + 10,
        [_, _, _, _, _, _, _, _, a, b, c, d, ..] => u32::from_le_bytes([a, b, c, d]) as usize + 12,
        _ => usize::MAX,
    };
    let text = head
        .get(..length)
        .ok_or("its header claims more than the file holds, or is too long")?;
    if text.iter().filter(|byte| b"([{".contains(byte)).count() > 6 {
        return Err("it holds records, not plain real numbers".to_owned());
    }
    // Checked here, before anything multiplies the sizes.
    let text = String::from_utf8_lossy(text);
    let sizes = text
        .split_once("shape")
        .and_then(|(_, rest)| rest.split_once(')'))
        .map_or("", |(sizes, _)| sizes);
    let count: f64 = sizes
        .split(|c: char| !c.is_ascii_digit())
        .filter_map(|size| size.parse::<f64>().ok())
        .map(|size| size.max(1.0))
        .product();
    if count > MAX_CELLS as f64 {
        return Err(format!(
            "its header claims {count:.3e} values, more than the limit of {MAX_CELLS}"
        ));
    }

    let file = NpyFile::new(std::io::BufReader::new(head.as_slice().chain(reader)))
        .map_err(|_| "its header is damaged")?;
    let shape: Vec<usize> = file.shape().iter().map(|&size| size as usize).collect();
    let stride = |axis: usize| {
        if file.order() == Order::C {
            shape[axis + 1..].iter().product()
        } else {
            shape[..axis].iter().product()
        }
    };
    let strides = (0..shape.len()).map(stride).collect();
    Ok(Array {
        name: name.to_owned(),
        shape,
        strides,
        values: values(file)?,
    })
}

fn refusal(table: &Table, cause: &str) -> Error {
    table.error(format!(
        "cannot be read as a NumPy array: {cause}; save float arrays with numpy.save or numpy.savez"
    ))
}

pub(crate) fn read_npy(table: &mut Table, reader: &mut dyn Read) -> Result<(), Error> {
    let array = load("", reader).map_err(|cause| refusal(table, &cause))?;
    fill(table, vec![array])
}

pub(crate) fn read_npz(
    table: &mut Table,
    mut archive: zip::ZipArchive<Cursor<&[u8]>>,
) -> Result<(), Error> {
    let mut arrays = Vec::new();
    let mut failure = "the archive holds none".to_owned();
    let mut cells = 0;
    for n in 0..archive.len() {
        let entry = archive
            .by_index(n)
            .map_err(|error| refusal(table, &error.to_string()))?;
        let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
        let size = entry.size();
        match load(name.trim_end_matches(".npy"), &mut entry.take(size)) {
            Ok(array) => {
                cells += array.values.len();
                table.check_size(cells.div_ceil(8) as u128, 8)?;
                arrays.push(array);
            }
            Err(cause) if cause.contains("claims") => {
                return Err(refusal(table, &format!("{name}: {cause}")));
            }
            Err(cause) => {
                failure = format!("{name}: {cause}");
                table.notes.push(format!("skipped {failure}"));
            }
        }
    }
    if arrays.is_empty() {
        Err(refusal(table, &failure))
    } else {
        fill(table, arrays)
    }
}

/// Lays the arrays side by side. The largest sets the number of runs and of times; others join if they match it.
fn fill(table: &mut Table, mut arrays: Vec<Array>) -> Result<(), Error> {
    arrays.sort_by_key(|array| std::cmp::Reverse((array.shape.len(), array.values.len())));
    let has_axis = |length: usize| arrays.iter().any(|array| array.shape == [length]);
    let (runs, length) = match arrays[0].shape[..] {
        [runs, length, _] => (Some(runs), length),
        [runs, length] if has_axis(length) && !has_axis(runs) && length > runs => {
            (Some(runs), length)
        }
        [length, _] | [length] => (None, length),
        _ => {
            return Err(refusal(
                table,
                "it is neither time × state nor trajectories × time × state",
            ));
        }
    };
    table.format = format!("NumPy array of shape {:?}", arrays[0].shape);
    table.run_length = runs.map(|_| length);
    table.has_header = true;

    // Each column is an array, an offset, and strides for the run and the time.
    let mut columns = Vec::new();
    let mut step = None;
    let lone = arrays
        .iter()
        .filter(|array| {
            array.shape.len() == arrays[0].shape.len()
                && !["t", "time"].contains(&array.name.as_str())
        })
        .count()
        == 1;
    for (n, array) in arrays.iter().enumerate() {
        let (count, strides) = match (&array.shape[..], &array.strides[..]) {
            (&[r, l, count], &[a, b, c]) if (Some(r), l) == (runs, length) => (count, [c, a, b]),
            (&[r, l], &[a, b]) if (Some(r), l) == (runs, length) => (1, [0, a, b]),
            (&[l, count], &[b, c]) if (runs, l) == (None, length) => (count, [c, 0, b]),
            (&[l], _) if l == length => (1, [0, 0, 1]),
            ([] | [1], _) if array.name == "dt" => {
                step = Some(array.values[0]).filter(|step| step.is_finite());
                continue;
            }
            _ => {
                table.notes.push(format!(
                    "skipped `{}`, whose shape {:?} does not match the rest",
                    array.name, array.shape
                ));
                continue;
            }
        };
        table.check_size(
            runs.unwrap_or(1) as u128 * length as u128,
            (columns.len() + count) as u128,
        )?;
        let halved =
            n == 0 && lone && count % 2 == 0 && !["q", "x", "theta"].contains(&array.name.as_str());
        for j in 0..count {
            table.names.push(match (array.name.as_str(), count) {
                _ if halved => format!("{}{}", ["q", "p"][2 * j / count], j % (count / 2) + 1),
                ("", _) => format!("column{}", j + 1),
                (name, 1) => name.to_owned(),
                (name, _) => format!("{name}{}", j + 1),
            });
            columns.push((array, j * strides[0], strides[1], strides[2]));
        }
    }
    if columns.is_empty() || length * runs.unwrap_or(1) == 0 {
        return Err(refusal(table, "it is empty"));
    }
    table.names.extend(step.map(|_| "t".to_owned()));
    let mut row = Vec::new();
    for (run, n) in (0..runs.unwrap_or(1)).flat_map(|run| (0..length).map(move |n| (run, n))) {
        let values = columns.iter().map(|&(array, offset, by_run, by_time)| {
            array.values[offset + run * by_run + n * by_time]
        });
        row.clear();
        row.extend(values.chain(step.map(|step| n as f64 * step)).map(|x| {
            if x.is_finite() {
                x
            } else {
                table.intern(&x.to_string())
            }
        }));
        table.push_row(&row, None);
    }
    Ok(())
}
