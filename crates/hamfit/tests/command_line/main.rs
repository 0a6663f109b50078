//! The `hamfit` command, as a user meets it.

mod folder;
mod outputs;
mod signals;

use std::io::{BufRead, BufReader};

use folder::{Folder, text};

fn numbers(line: &str) -> Vec<f64> {
    line.split(',').map(|cell| cell.parse().unwrap()).collect()
}

#[test]
fn generate_fit_eval_and_simulate_keep_their_contract() {
    let folder = Folder::with_model();
    assert!(text(&folder.read("data.csv")).starts_with("trajectory,t,q1,p1\n0,0,"));
    let output = folder.run(
        "eval m - --uncertainty --field",
        b"P1;label;q1\n1;a;2\n0;b;9\n",
    );
    let printed = text(&output.stdout);
    let warning = text(&output.stderr);
    assert!(
        printed.starts_with("q1,p1,d(q1)/dt,d(p1)/dt,H_se,H\n")
            && warning.contains("1 of 2 states lie outside"),
        "{printed}{warning}"
    );
    assert!(
        numbers(printed.lines().nth(1).unwrap())
            .iter()
            .zip([2.0, 1.0, 1.0, -6.0, 0.0, 2.5])
            .all(|(a, b)| (a - b).abs() < 1e-6)
    );

    let path = folder.ok("simulate m --from -1.5,0 --dt 0.1 --steps 3");
    assert!(
        path.starts_with("t,q1,p1,H\n0,-1.5,0,0.14062")
            && path.lines().nth(4).unwrap().starts_with("0.3,")
            && path.lines().count() == 5
    );
    assert!(
        text(&folder.run("simulate m --from 0,5 --dt 0.1", b"").stderr)
            .contains("outside the region")
    );
    assert!(folder.ok("completions bash").contains("--damping"));
}

#[test]
fn json_is_the_same_from_fit_and_from_show_and_simulate_gives_bands() {
    let folder = Folder::new();
    let printed = folder.ok("fit data.csv -o m --model formula --json");
    assert_eq!(printed, folder.ok("show m --json"));
    let json: serde_json::Value = serde_json::from_str(&printed).unwrap();
    assert_eq!(json["grade"], "good");
    assert_eq!(
        [&json["trajectories"], &json["rows"], &json["rows_fitted"]],
        [100, 600, 510]
    );
    assert_eq!(json["terms"][0]["expression"], "q1^2");
    assert!((json["modes"][0]["omega"].as_f64().unwrap() - 2f64.sqrt()).abs() < 1e-6);
    assert!(
        json["warnings"].is_array() && json["constants"].is_object() && json["masses"].is_object()
    );
    assert!(folder.ok("show m").contains("\nThe fit is good."));
    assert!(
        folder
            .ok("simulate m --from 1.2,0 --dt 0.1 --uncertainty")
            .starts_with("t,q1,p1,q1_se,p1_se,H\n0,1.2,0,0,0,")
    );
}

#[test]
fn standard_input_several_files_and_the_proposed_command_give_the_same_formula() {
    let folder = Folder::with_model();
    let expected = folder.ok("export m --format latex");
    let data = text(&folder.read("data.csv"));
    assert!(
        folder
            .run("fit - -o n --model formula", data.as_bytes())
            .status
            .success()
    );
    assert_eq!(folder.ok("export n --format latex"), expected);

    let (first, second) = data.split_at(data.find("\n50,").unwrap() + 1);
    folder.write("a.csv", first);
    folder.write("b.csv", format!("trajectory,t,q1,p1\n{second}"));
    folder.ok("fit a.csv b.csv -o n --model formula");
    assert_eq!(folder.ok("export n --format latex"), expected);

    folder.write(
        "lab.txt",
        data.replace("trajectory,t,q1,p1", "Run,Time (s),x (m),v (m/s)")
            .replace(',', "\t"),
    );
    let proposal = folder.ok("inspect lab.txt");
    assert!(
        proposal.contains(
            "hamfit fit lab.txt --trajectory Run --time Time --q x --v v -o model.safetensors"
        ),
        "{proposal}"
    );
}

#[test]
fn discover_writes_beside_the_data_and_names_the_fit_that_gives_the_same() {
    let folder = Folder::new();
    let parsed = |text: String| serde_json::from_str::<serde_json::Value>(&text).unwrap();
    let found = parsed(folder.ok("discover data.csv --json"));
    assert_eq!(found["grade"], "good");
    assert!(text(&folder.read("data.html")).contains("<math"));
    let command = found["command"].as_str().unwrap();
    let arguments = command.strip_prefix("hamfit ").unwrap();
    let again = parsed(folder.ok(&format!("{arguments} --json")));
    assert_eq!(again["terms"], found["terms"]);

    let linear = parsed(folder.ok("linearize data.safetensors --at 1,0 --json"));
    assert!((linear["A"][1][0].as_f64().unwrap() + 2.0).abs() < 1e-6);
    folder.fails("response data.safetensors", "has no input");
    folder.write("still.csv", format!("x,y\n{}", "1,2\n".repeat(50)));
    folder.fails("discover still.csv", "no column shows a motion");
}

#[test]
fn bad_input_gets_a_clear_error_and_the_old_output_stays() {
    let folder = Folder::with_model();
    let model = folder.read("m");
    let data = text(&folder.read("data.csv"));
    folder.write("text.csv", data.replacen("0,0.1,", "0,0.1,oops", 1));
    folder.write("back.csv", data.replacen("0,0.2,", "0,0.05,", 1));
    folder.write("unknown.toml", "seed = 1\nepoch = 5\n");

    folder.write("cut", &model[..model.len() - 9]);
    folder.write(
        "newer",
        text_replaced(&model, b"format_version\\\":4", b"format_version\\\":9"),
    );
    let cases = [
        (
            "fit data.csv -o m --q q1 --p momentum",
            "data.csv: has no column `momentum`",
        ),
        ("fit text.csv -o m", "text.csv, line 3, column `q1`"),
        (
            "fit back.csv -o m",
            "back.csv, line 4, column `t`: time runs backward",
        ),
        ("fit data.csv -o m --q q1 --p p1,t", "unequal numbers"),
        (
            "fit data.csv -o m --config unknown.toml",
            "unknown.toml, line 2, `epoch = 5`: unknown key `epoch`",
        ),
        ("fit data.csv -o m --hidden 2000,2000", "limit"),
        ("fit data.csv -o m --angles p1", "not a position"),
        (
            "fit data.csv -o m --velocity-factors 2",
            "one for each column of --v",
        ),
        ("fit data.csv -o m --window 0", "`window` is 0"),
        ("fit data.csv -o data.csv", "would be overwritten"),
        (
            "fit -o back.csv data.csv",
            "back.csv: is not a hamfit model",
        ),
        ("generate kepler -o m", "would be overwritten"),
        ("report m data.csv -o back.csv", "is not a report"),
        (
            "fit absent.csv -o nowhere/m",
            "nowhere/m: cannot be written",
        ),
        (
            "generate kepler -o new.csv --dt -1",
            "dt must be a positive number",
        ),
        (
            "eval cut data.csv",
            "cut: not a hamfit model, or a damaged one",
        ),
        ("eval newer data.csv", "upgrade hamfit"),
        (
            "simulate m --from 1,2,3 --dt 0.1",
            "needs 2 values (q1, p1)",
        ),
        ("simulate m --from 1e30,0 --dt 0.1", "diverged at t = 0"),
    ];
    for (arguments, expected) in cases {
        folder.fails(arguments, expected);
        assert!(folder.read("m") == model, "{arguments}");
    }
}

fn text_replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let at = bytes
        .windows(old.len())
        .position(|window| window == old)
        .unwrap();
    [&bytes[..at], new, &bytes[at + old.len()..]].concat()
}

#[test]
fn flags_override_the_config() {
    let folder = Folder::new();
    folder.write(
        "c.toml",
        "\u{feff}hidden = [3]\r\nepochs = 2\r\noptimizer = 'adam'\r\n",
    );
    let summary = folder.ok("fit data.csv -o m --config c.toml --hidden 4,5 --backend candle");
    assert!(
        summary.contains("width 4,5") && summary.contains("2 passes of Adam"),
        "{summary}"
    );
    folder.fails("export m --format sympy", "a network has no formula");
    folder.fails("eval m data.csv --uncertainty", "no covariance");
}

#[test]
fn column_names_stay_text() {
    let folder = Folder::new();
    folder.write(
        "odd.csv",
        text(&folder.read("data.csv")).replace("q1,p1", "<script>x</script>,\"p\"\"\\$,1\""),
    );
    folder.ok("fit odd.csv -o m --q 3 --p 4 --model formula");
    folder.ok("report m odd.csv -o r.html");
    let page = text(&folder.read("r.html"));
    assert!(
        page.contains("The fit is good")
            && page.contains("&lt;script&gt;")
            && !page.contains("<script")
            && !page.contains("http")
    );
    assert!(
        folder
            .ok("export m --format python")
            .contains(r#"COLUMNS = ["<script>x</script>", "p\"\\$,1"]"#)
    );
    assert!(
        folder
            .ok("export m --format sympy")
            .contains(r#"sp.Symbol("p\"\\$,1")"#)
    );
    assert!(
        folder
            .ok("export m --format latex")
            .contains(r#"\textrm{p"\textbackslash{}\$,1}"#)
    );
    assert!(
        folder
            .ok("eval m odd.csv")
            .starts_with("<script>x</script>,\"p\"\"\\$,1\",H\n")
    );
}

#[test]
fn eval_reads_what_simulate_wrote_and_no_name_is_a_formula() {
    let folder = Folder::new();
    let data = text(&folder.read("data.csv"));
    for (names, header) in [
        ("=1+1,-p", "t,'=1+1,'-p,H"),
        ("x,x", "t,x,x_2,H"),
        ("H,7", "t,H_2,7,H"),
    ] {
        folder.write("odd.csv", data.replace("q1,p1", names));
        folder.ok("fit odd.csv -o m --q 3 --p 4 --model formula");
        let path = folder.ok("simulate m --from 1,0.5 --dt 0.1 --steps 2");
        assert!(path.starts_with(header), "{path}");
        let again = text(&folder.run("eval m -", path.as_bytes()).stdout);
        let without_time: Vec<&str> = path
            .lines()
            .map(|line| line.split_once(',').unwrap().1)
            .collect();
        assert_eq!(again.lines().count(), without_time.len());
        for (read, written) in again
            .lines()
            .zip(without_time)
            .filter(|(read, written)| read != written)
        {
            // A lone state is worked out without vector instructions, which round differently.
            let [read, written] = [read, written].map(|line| line.rsplit_once(',').unwrap());
            let gap = read.1.parse::<f64>().unwrap() - written.1.parse::<f64>().unwrap();
            assert!(
                read.0 == written.0 && gap.abs() < 1e-15,
                "{read:?} {written:?}"
            );
        }
    }
}

#[test]
fn a_driven_model_follows_a_file_and_takes_values_for_its_parameters() {
    let folder = Folder::new();
    // x″ = −(4/m) x + u/m under a constant u, which has a closed form.
    let mut table = "run,t,m,u,x\n".to_owned();
    let mut blind = table.clone();
    for (run, (m, u)) in [
        (1.0f64, 1.0),
        (2.0, -2.0),
        (4.0, 3.0),
        (1.0, -1.5),
        (3.0, 0.0),
    ]
    .into_iter()
    .enumerate()
    {
        for n in 0..120 {
            let t = 0.1 * f64::from(n);
            let x = u / 4.0 + (2.0 * t / m.sqrt()).cos();
            table += &format!("{run},{t},{m},{u},{x}\n");
            blind += &format!(
                "{run},{t},{m},{u},{}\n",
                if n < 6 { x.to_string() } else { String::new() }
            );
        }
    }
    folder.write("driven.csv", &table);
    folder.write("blind.csv", blind);
    folder.write(
        "c.toml",
        "energy = 'm*x_dot^2/2 + k*x^2/2'\nforces.x = 'u'\nconstants.k = 9\n",
    );
    let printed = folder.ok(
        "fit driven.csv --trajectory run --q x --parameter m --input u --config c.toml -o m --json",
    );
    let json: serde_json::Value = serde_json::from_str(&printed).unwrap();
    assert!(
        (json["constants"]["k"]["value"].as_f64().unwrap() - 4.0).abs() < 1e-6,
        "{printed}"
    );

    let followed = folder.ok("simulate m --follow blind.csv --lead 6");
    assert!(
        followed.starts_with("trajectory,t,x,x_dot,m,u,H\n") && followed.lines().count() == 601
    );
    assert_eq!(
        followed,
        folder.ok("simulate m --follow driven.csv --lead 6")
    );
    for (ours, theirs) in followed.lines().zip(table.lines()).skip(1) {
        assert!((numbers(ours)[2] - numbers(theirs)[4]).abs() < 1e-5);
    }

    folder.write("renamed.csv", table.replacen(",x\n", ",place\n", 1));
    let smoothed = folder.ok("simulate m --follow renamed.csv --q place --filter --scatter");
    assert!(smoothed.starts_with("trajectory,t,x,x_dot,x_se,x_dot_se,m,u,H\n"));
    assert_eq!(smoothed.lines().count(), 601);
    for (ours, theirs) in smoothed.lines().zip(table.lines()).skip(1) {
        assert!((numbers(ours)[2] - numbers(theirs)[4]).abs() < 1e-5);
    }
    let without_file = folder.run("simulate m --from 1,0 --dt 0.1 --q place", b"");
    assert!(text(&without_file.stderr).contains("--follow"));

    folder.fails("simulate m --from 1,0 --dt 0.1", "give --parameter m=VALUE");
    let path = folder.ok("simulate m --from 1,0 --dt 1 --steps 1 --parameter m=2.25");
    assert!(
        (numbers(path.lines().last().unwrap())[1] - (2.0 / 1.5f64).cos()).abs() < 1e-6,
        "{path}"
    );
    let energy = |arguments: &str, points: &[u8]| {
        numbers(
            text(&folder.run(arguments, points).stdout)
                .lines()
                .last()
                .unwrap(),
        )[4]
    };
    assert!((energy("eval m -", path.as_bytes()) - 2.0).abs() < 1e-6);
    assert!((energy("eval m - --parameter m=3", b"x,x_dot\n0,2\n") - 6.0).abs() < 1e-9);
    assert!(
        folder
            .ok("report m driven.csv -o -")
            .contains("The balance of energy")
    );

    let cases = [
        ("energy = 'x_dot^2 + k*x^2'", "`k` is not a known name"),
        (
            "energy = 'x_dot^4 + x^2'",
            "not quadratic in the velocities",
        ),
        ("energy = 'x^2'", "does not depend on `x_dot`"),
        (
            "energy = 'x_dot^2 + log(x)'",
            "`log(x)` is infinite or undefined in row 11",
        ),
        ("forces.y = 'u'", "`y`, which is not a position"),
        (
            "forces.x = 'u'\nconstants.c = 1",
            "`c` stands in no expression",
        ),
        ("constants.c = { start = 1, min = 2 }", "outside its bounds"),
        ("constants.c = { strat = 1 }", "line 1"),
    ];
    for (config, expected) in cases {
        folder.write("bad.toml", config);
        folder.fails(
            "fit driven.csv --trajectory run --q x --config bad.toml -o m",
            expected,
        );
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::with_model();
    let mut child = folder.start("simulate m --from 1,0 --dt 0.01 --steps 1000000000");
    BufReader::new(child.stdout.take().unwrap())
        .read_line(&mut String::new())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn a_name_may_hold_commas() {
    let folder = Folder::new();
    let mut table = "run,t,\"k,left\",\"Angle,Ch1\"\n".to_owned();
    for (run, k) in [1.0f64, 2.0, 4.0, 3.0].into_iter().enumerate() {
        for n in 0..120 {
            let t = 0.1 * f64::from(n);
            table += &format!("{run},{t},{k},{}\n", (k.sqrt() * t).cos());
        }
    }
    folder.write("springs.csv", table);
    folder.ok(
        "fit springs.csv --trajectory run --q Angle,Ch1 --parameter k,left --model formula -o m",
    );
    for setting in ["k,left=2.25", "2.25"] {
        let path = folder.ok(&format!(
            "simulate m --from 1,0 --dt 1 --steps 1 --parameter {setting}"
        ));
        let end = numbers(path.lines().last().unwrap())[1];
        assert!((end - 1.5f64.cos()).abs() < 1e-5, "{path}");
    }
    folder.fails(
        "simulate m --from 1,0 --dt 1 --parameter k,right=2",
        "k,left",
    );
}
