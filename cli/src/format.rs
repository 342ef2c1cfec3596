//! The formats of `import` and `export`.

use std::path::Path;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Comma-separated values (on import, semicolons, tabs and pipes too)
    Csv,
    /// Tab-separated values, quoted as CSV is
    Tsv,
    /// JSON Lines: one object a line
    #[value(alias = "ndjson")]
    Jsonl,
    /// A JSON array of objects (on import, JSON in any layout)
    Json,
    /// What RocksDB's `ldb scan --hex` and `ldb dump --hex` print
    Ldb,
}

impl Format {
    pub(crate) fn is_table(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv)
    }

    /// The format that a file's name promises, with or without `.gz`.
    pub(crate) fn of_path(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_lowercase();
        let (_, extension) = name.trim_end_matches(".gz").rsplit_once('.')?;
        match extension {
            "csv" => Some(Self::Csv),
            "tsv" | "tab" => Some(Self::Tsv),
            "jsonl" | "ndjson" => Some(Self::Jsonl),
            "json" => Some(Self::Json),
            _ => None,
        }
    }
}
