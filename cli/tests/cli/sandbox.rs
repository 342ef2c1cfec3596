//! A folder to run the binary in.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use fusekv::{Db, Options};
use tempfile::TempDir;

pub(crate) type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

pub(crate) struct Sandbox(TempDir);

#[derive(Debug)]
pub(crate) struct Ran {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: Vec<u8>,
    pub(crate) stderr: String,
}

impl Ran {
    pub(crate) fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        Self {
            code: output.status.code(),
            stdout: output.stdout,
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    pub(crate) fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }
}

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    /// The binary with `line` split at spaces. Its temporary files land in the sandbox too.
    pub(crate) fn command(&self, line: &str) -> Command {
        self.program(env!("CARGO_BIN_EXE_fusekv"), line)
    }

    pub(crate) fn program(&self, program: &str, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace());
        command.current_dir(self.0.path()).env("TMPDIR", self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    pub(crate) fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.command(line).spawn().unwrap();
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
        std::thread::scope(|scope| {
            // The command may refuse its input before it has read all of it.
            scope.spawn(move || stdin.write_all(input).ok());
            Ran::of(child)
        })
    }

    /// Feeds `start`, that many megabytes of `x`, and `end`, while the command must stay small.
    /// Returns the megabytes that it took before it stopped reading.
    #[cfg(target_os = "linux")]
    pub(crate) fn feed_megabytes(
        &self,
        line: &str,
        start: &str,
        megabytes: usize,
        end: &str,
    ) -> (Ran, usize) {
        let mut child = self.command(line).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let status = format!("/proc/{}/status", child.id());
        let assert_small = || {
            if let Some((_, rest)) = fs::read_to_string(&status).unwrap().split_once("VmHWM:") {
                let peak_kib: u64 = rest.split_whitespace().next().unwrap().parse().unwrap();
                assert!(peak_kib < 64 << 10, "{line} took {peak_kib} KiB");
            }
        };
        stdin.write_all(start.as_bytes()).unwrap();
        let megabyte = vec![b'x'; 1 << 20];
        let pieces = std::iter::repeat_n(&megabyte[..], megabytes).chain([end.as_bytes()]);
        let taken = pieces.take_while(|piece| stdin.write_all(piece).is_ok());
        let taken = taken.inspect(|_| assert_small()).count();
        drop(stdin);
        while child.try_wait().unwrap().is_none() {
            assert_small();
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        (Ran::of(child), taken)
    }

    /// Runs a command that must succeed with nothing on stderr, and returns its stdout.
    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!((ran.code, ran.stderr.as_str()), (Some(0), ""), "{line}");
        ran.text().to_owned()
    }

    /// Runs a command that must succeed with `warning` on stderr, and returns its stdout.
    #[track_caller]
    pub(crate) fn warns(&self, line: &str, warning: &str) -> String {
        let ran = self.run(line);
        assert!(ran.code == Some(0) && ran.stderr.contains(warning), "{line}: {}", ran.stderr);
        ran.text().to_owned()
    }

    /// Runs a command that must fail with `message` on stderr.
    #[track_caller]
    pub(crate) fn fails(&self, line: &str, message: &str) {
        let ran = self.run(line);
        assert!(
            ran.code == Some(2) && ran.stderr.contains(message),
            "{line}: wanted {message:?}, got {:?} and {}",
            ran.code,
            ran.stderr
        );
    }

    pub(crate) fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(line)).unwrap()
    }

    /// Imports `rows` entries, `key000000` and up, into the store `db`.
    pub(crate) fn load(&self, rows: usize) {
        assert_eq!(self.feed("import db -", numbered_rows(rows)).code, Some(0));
    }

    /// What a store holds, read through the library.
    pub(crate) fn entries(&self, store: &str) -> Entries {
        let db = Db::open(self.path(store), Options::default().read_only(true)).unwrap();
        let entries = db.iter().map(Result::unwrap);
        entries.map(|(key, value)| (key.to_vec(), value.to_vec())).collect()
    }

    /// Every file and folder in the sandbox, with its bytes.
    pub(crate) fn files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let mut files = BTreeMap::new();
        let mut pending = children(self.0.path());
        while let Some(path) = pending.pop() {
            pending.extend(children(&path));
            files.insert(path.clone(), fs::read(path).unwrap_or_default());
        }
        files
    }

    /// The table files of a store, oldest first, relative to the sandbox.
    pub(crate) fn tables(&self, store: &str) -> Vec<String> {
        let files = children(&self.path(store));
        let names = files.iter().map(|path| path.file_name().unwrap().to_str().unwrap());
        names.filter(|name| name.ends_with(".sst")).map(|name| format!("{store}/{name}")).collect()
    }

    pub(crate) fn flip_bit(&self, name: &str, offset: usize) {
        let mut bytes = fs::read(self.path(name)).unwrap();
        bytes[offset] ^= 1;
        self.write(name, bytes);
    }
}

/// Imports `bytes`, saved as `name`, into a new store, and returns what the store holds and stderr.
#[track_caller]
pub(crate) fn import(name: &str, bytes: impl AsRef<[u8]>, flags: &str) -> (Entries, String) {
    let sandbox = Sandbox::new();
    sandbox.write(name, &bytes);
    let ran = sandbox.run(&format!("import db {name} {flags}"));
    assert_eq!(ran.code, Some(0), "{}: {}", bytes.as_ref().escape_ascii(), ran.stderr);
    (sandbox.entries("db"), ran.stderr)
}

#[track_caller]
pub(crate) fn imported(name: &str, bytes: impl AsRef<[u8]>, flags: &str) -> Entries {
    import(name, bytes, flags).0
}

/// Like [`imported`], for an import that must give `warning`, or no warning if that is empty.
#[track_caller]
pub(crate) fn imported_with(warning: &str, bytes: impl AsRef<[u8]>, flags: &str) -> Entries {
    let (entries, stderr) = import("file", &bytes, flags);
    let is_expected = stderr.contains(warning) && stderr.is_empty() == warning.is_empty();
    assert!(is_expected, "{}: wanted {warning:?}, got {stderr:?}", bytes.as_ref().escape_ascii());
    entries
}

/// An import of `bytes` must fail with `message`, and leave nothing behind.
#[track_caller]
pub(crate) fn refused(bytes: impl AsRef<[u8]>, flags: &str, message: &str) {
    let sandbox = Sandbox::new();
    sandbox.write("file", bytes);
    sandbox.fails(&format!("import db file {flags}"), message);
    assert_eq!(sandbox.files().len(), 1, "the import left something behind");
}

fn children(folder: &Path) -> Vec<PathBuf> {
    let found = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<_> = found.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

pub(crate) fn numbered_rows(rows: usize) -> String {
    let rows = (0..rows).map(|row| format!("key{row:06},value{row}\n"));
    std::iter::once("key,value\n".to_owned()).chain(rows).collect()
}

pub(crate) fn numbered_keys(prefix: &str, keys: usize) -> String {
    (0..keys).map(|key| format!("{prefix}{key}\n")).collect()
}

pub(crate) fn entries<T: AsRef<[u8]>>(pairs: &[(T, T)]) -> Entries {
    let owned = |(key, value): &(T, T)| (key.as_ref().to_vec(), value.as_ref().to_vec());
    pairs.iter().map(owned).collect()
}

pub(crate) fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub(crate) fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

/// `text` as editors on several systems would save it.
pub(crate) fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    let (first, second) = text.as_bytes().split_at(text.len() / 2);
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replacen('\n', "\r\n\n", 1).into(),
        format!("\n{text}\n\n").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        gzip(utf16(&marked, u16::to_le_bytes)),
        [gzip(first), gzip(second)].concat(),
        marked.into(),
    ]
}
