//! The `hamfit` command.

fn main() -> std::process::ExitCode {
    hamfit::command::main(std::env::args_os().collect()).into()
}
