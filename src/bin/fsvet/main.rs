//! The `fsvet` command.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod startup;

fn main() -> std::process::ExitCode {
    fsvet::cli::main()
}
