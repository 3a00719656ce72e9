//! The `fsvet` command.

fn main() -> std::process::ExitCode {
    fsvet::cli::main()
}
