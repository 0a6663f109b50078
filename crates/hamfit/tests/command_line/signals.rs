//! Fits that are killed or interrupted.
#![cfg(unix)]

use std::process::{Child, Command};

use crate::folder::{Folder, text};

fn send(child: &Child, signal: &str) {
    let status = Command::new("kill")
        .args([signal, &child.id().to_string()])
        .status();
    assert!(status.unwrap().success());
}

/// Holds the fit still for most of the time, so that a checkpoint falls due before it ends.
fn wait_for(child: &Child, folder: &Folder, file: &str) {
    for _ in (0..400).take_while(|_| !folder.exists(file)) {
        for (signal, pause) in [("-STOP", 400), ("-CONT", 10)] {
            send(child, signal);
            std::thread::sleep(std::time::Duration::from_millis(pause));
        }
    }
}

#[test]
fn an_interrupted_refit_keeps_the_finished_model_and_no_fit_deletes_anothers_checkpoint() {
    let folder = Folder::with_model();
    let finished = folder.read("m");
    folder.write(
        "endless.toml",
        "optimizer = 'adam'\nepochs = 1000000\npatience = 1000000\n",
    );
    let child = folder.start("fit data.csv -o m --config endless.toml --force");
    wait_for(&child, &folder, "m.checkpoint");
    send(&child, "-TERM");
    assert_eq!(child.wait_with_output().unwrap().status.code(), Some(130));
    assert!(folder.read("m") == finished);
    assert!(folder.ok("show m.interrupted").contains("stopped early"));

    let checkpoint = folder.read("m.checkpoint");
    let output = folder.run("fit data.csv -o m --model formula", b"");
    assert!(output.status.success() && text(&output.stderr).contains("checkpoint of another fit"));
    let kept = if folder.exists("m.checkpoint.old") {
        "m.checkpoint.old"
    } else {
        "m.checkpoint"
    };
    assert!(folder.read(kept) == checkpoint);
}

#[test]
fn a_fit_that_is_killed_or_interrupted_resumes_to_the_same_bytes() {
    let folder = Folder::new();
    folder.ok("generate henon-heiles -o slow.csv --trajectories 1000 --steps 2");
    for method in [
        "--hidden 30 --epochs 96",
        "--model formula --q q1,q2 --v p1,p2",
        "--optimizer adam --epochs 40",
    ] {
        let fit = |output: &str, more: &str| format!("fit slow.csv -o {output} {method} {more}");
        folder.ok(&fit("whole", ""));
        let polite = if method.contains("adam") {
            "-TERM"
        } else {
            "-INT"
        };
        for signal in ["-KILL", polite] {
            let child = folder.start(&fit("broken", "--threads 1"));
            wait_for(&child, &folder, "broken.checkpoint");
            send(&child, signal);
            let output = child.wait_with_output().unwrap();
            assert_eq!(
                output.status.code(),
                (signal == polite).then_some(130),
                "{method}: {output:?}"
            );
            assert_eq!(folder.exists("broken"), signal == polite);
            if signal == polite {
                assert!(
                    text(&output.stdout).contains("--resume")
                        && folder.ok("eval broken slow.csv").lines().count() == 3001
                );
            }
            folder.fails(
                &fit("broken", "--resume --seed 5"),
                "belongs to another fit",
            );
            assert!(text(&folder.run(&fit("broken", "--resume"), b"").stderr).contains("resuming"));
            assert!(
                folder.read("broken") == folder.read("whole")
                    && !folder.exists("broken.checkpoint"),
                "{method} {signal}"
            );
            std::fs::remove_file(folder.0.path().join("broken")).unwrap();
        }
    }
}
