//! Key counts in tables and titles.

/// `100k` for 100,000, and `63.1M` for 63,082,332.
pub(crate) fn short(count: usize) -> String {
    match count {
        _ if count.is_multiple_of(1_000_000) => format!("{}M", count / 1_000_000),
        1_000_000.. => format!("{:.1}M", count as f64 / 1e6),
        _ if count.is_multiple_of(1_000) => format!("{}k", count / 1_000),
        _ => count.to_string(),
    }
}
