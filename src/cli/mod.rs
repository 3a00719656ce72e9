//! The command line: one file a command, and the only code that prints.

/// Runs the command that the process's arguments name.
pub fn main() -> std::process::ExitCode {
    std::process::ExitCode::from(2)
}
