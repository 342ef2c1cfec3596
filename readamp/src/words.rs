//! Numbers as a reader wants them.

/// `1234567` becomes `1,234,567`.
pub(crate) fn count(number: u64) -> String {
    match number {
        0..1_000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1_000), number % 1_000),
    }
}

/// Three significant digits, or the whole number if it has more.
pub(crate) fn figure(number: f64) -> String {
    if number == 0.0 || number >= 99.95 {
        return count(number.round() as u64);
    }
    let decimals = (2.0 - number.log10().floor()) as usize;
    format!("{number:.decimals$}")
}

/// Rounds to half of the first digit: 1.5, 2, 30, 35.
pub(crate) fn rough_ratio(ratio: f64) -> String {
    let step = 10_f64.powf(ratio.log10().floor()).max(1.0) / 2.0;
    ((ratio / step).round() * step).to_string()
}

pub(crate) fn per_thousand(reads_per_miss: f64) -> String {
    figure(1_000.0 * reads_per_miss)
}

/// Rounds down, so that only all of something is 100%.
pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", (share * 10_000.0).floor() / 100.0)
}

pub(crate) fn bytes(bytes: f64) -> String {
    const KIB: f64 = 1024.0;
    match bytes {
        ..KIB => format!("{bytes:.0} B"),
        _ if bytes < KIB * KIB => format!("{} KiB", figure(bytes / KIB)),
        _ if bytes < KIB * KIB * KIB => format!("{} MiB", figure(bytes / KIB / KIB)),
        _ => format!("{} GiB", figure(bytes / KIB / KIB / KIB)),
    }
}

pub(crate) fn time(nanoseconds: f64) -> String {
    format!("{} µs", figure(nanoseconds / 1_000.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_keep_three_digits_at_any_scale() {
        let figures = [0.0, 0.001_234, 1.6, 29.04, 99.99, 1_003_000.4].map(figure);
        assert_eq!(figures, ["0", "0.00123", "1.60", "29.0", "100", "1,003,000"]);
        assert_eq!(percent(0.999_999), "99.99%");
        assert_eq!(bytes(1_250_000.0), "1.19 MiB");
    }

    #[test]
    fn rough_ratios_keep_half_a_digit() {
        let ratios = [0.9, 1.4, 6.9, 13.0, 31.0, 260.0].map(rough_ratio);
        assert_eq!(ratios, ["1", "1.5", "7", "15", "30", "250"]);
    }
}
