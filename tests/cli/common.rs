//! Running `manycore` and reading what it prints.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

pub const MANYCORE: &str = env!("CARGO_BIN_EXE_manycore");

/// `manycore` with the space-separated `arguments`, in `folder`.
pub fn manycore(folder: impl AsRef<Path>, arguments: &str) -> Command {
    isolated(Command::new(MANYCORE), folder.as_ref(), arguments)
}

/// The same under the shell's `ulimit` with these options.
pub fn manycore_limited(limit: &str, folder: impl AsRef<Path>, arguments: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!(r#"ulimit {limit} && exec "$0" "$@""#), MANYCORE]);
    isolated(shell, folder.as_ref(), arguments)
}

pub fn isolated(mut command: Command, folder: &Path, arguments: &str) -> Command {
    for (variable, _) in std::env::vars_os() {
        if ["OMP_", "KMP_", "GOMP_"]
            .iter()
            .any(|start| variable.to_string_lossy().starts_with(start))
        {
            command.env_remove(variable);
        }
    }
    command.current_dir(folder).args(arguments.split_whitespace());
    command
}

/// What a command printed.
pub struct Printed {
    pub stdout: String,
    pub stderr: String,
}

impl Printed {
    /// Standard output, which must be all JSON lines.
    pub fn records(&self) -> Vec<Value> {
        json_lines(&self.stdout)
    }
}

/// Assertions on how a command ends.
pub trait Ends {
    /// Runs the command, which must exit with `code`.
    fn exits(&mut self, code: i32) -> Printed;

    /// Runs the command, which must exit with 2, print no result and name `cause`.
    #[track_caller]
    fn refuses(&mut self, cause: &str) {
        let Printed { stdout, stderr } = self.exits(2);
        assert!(stderr.contains(cause), "no `{cause}` in: {stderr}");
        assert_eq!(stdout, "");
    }
}

impl Ends for Command {
    #[track_caller]
    fn exits(&mut self, code: i32) -> Printed {
        let Output { status, stdout, stderr } = self.output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(status.code(), Some(code), "{self:?}\n{stdout}{stderr}");
        Printed { stdout, stderr }
    }
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

/// The records in a results folder.
pub fn saved(folder: impl AsRef<Path>) -> Vec<Value> {
    json_lines(&std::fs::read_to_string(folder.as_ref().join("results.jsonl")).unwrap())
}

/// The numbers in a saved `.txt` file, row after row.
pub fn numbers(path: impl AsRef<Path>) -> Vec<f64> {
    let text = std::fs::read_to_string(path).unwrap();
    let rows = text.lines().filter(|line| !line.starts_with('#'));
    rows.flat_map(str::split_whitespace).map(|word| word.parse().unwrap()).collect()
}
