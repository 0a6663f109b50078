//! Which files are replaced, and how.

use crate::folder::{Folder, text};

#[cfg(unix)]
#[test]
fn outputs_stream_and_a_replaced_file_keeps_its_permissions() {
    use std::os::unix::fs::PermissionsExt;
    use std::process::Command;
    let folder = Folder::with_model();
    assert!(folder.run("fit data.csv -o - --model formula", b"").stdout == folder.read("m"));
    assert!(folder.ok("report m data.csv -o -").contains("</html>") && !folder.exists("-"));

    folder.write("log", "before\n");
    let script = format!(
        "{} export m --format latex -o /dev/fd/3 3>> log",
        env!("CARGO_BIN_EXE_hamfit")
    );
    assert!(
        Command::new("sh")
            .args(["-c", &script])
            .current_dir(folder.0.path())
            .status()
            .unwrap()
            .success()
    );
    assert!(text(&folder.read("log")).starts_with("before\nH ="));

    let model = folder.0.path().join("m");
    std::fs::set_permissions(&model, PermissionsExt::from_mode(0o662)).unwrap();
    folder.ok("fit data.csv -o m --model formula");
    assert_eq!(
        model.metadata().unwrap().permissions().mode() & 0o777,
        0o662
    );
}

#[test]
fn a_file_is_replaced_only_if_it_is_empty_or_hamfits_or_by_force() {
    let folder = Folder::with_model();
    let header = br#"{"w":{"dtype":"F64","shape":[0],"data_offsets":[0,0]}}"#;
    let tensors = [&(header.len() as u64).to_le_bytes()[..], header].concat();
    let cases: [(&str, &[u8]); 6] = [
        ("export m --format python", b"h = 0.01\nprint(h)\n"),
        ("export m --format latex", b"H = p^2/2 + V(q)\n"),
        ("export m --format sympy", b"import sympy as sp\n"),
        (
            "report m data.csv",
            b"<!DOCTYPE html>\n<html><body>My notes</body></html>\n",
        ),
        ("fit data.csv --model formula", &tensors),
        (
            "generate pendulum",
            b"trajectory,t,q1,p1\n0,0,0.25,0.5\n0,0.1,0.3,0.45\n",
        ),
    ];
    for (command, users) in cases {
        folder.write("out", users);
        folder.fails(&format!("{command} -o out"), "--force");
        assert!(folder.read("out") == users, "{command}");
        folder.ok(&format!("{command} -o out --force"));
        let own = folder.read("out");
        assert!(own != users, "{command}");
        folder.ok(&format!("{command} -o out"));
        folder.write("out", "");
        folder.ok(&format!("{command} -o out"));
        assert!(folder.read("out") == own, "{command}");
    }
}

#[test]
fn an_export_that_was_edited_is_the_users() {
    let folder = Folder::with_model();
    let source = folder.ok("export m --format python");
    folder.write(
        "edited.py",
        source.replacen("import numpy", "import sys\nimport numpy", 1),
    );
    folder.fails("export m --format python -o edited.py", "--force");
    // Earlier releases wrote the same without its last line.
    let (unsealed, _) = source.trim_end().rsplit_once('\n').unwrap();
    folder.write("earlier.py", unsealed);
    folder.ok("export m --format python -o earlier.py");
}

#[test]
fn no_input_is_replaced_even_by_force() {
    let folder = Folder::new();
    let data = folder.read("data.csv");
    folder.write("m.checkpoint", &data);
    folder.run("fit m.checkpoint -o m --model formula --force", b"");
    folder.fails("fit data.csv -o data.csv --force", "is an input too");
    assert!(folder.read("m.checkpoint") == data && folder.read("data.csv") == data);
}
