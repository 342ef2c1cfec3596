//! Reads SlateDB's own counters.

use slatedb_common::metrics::{DefaultMetricsRecorder, MetricValue};

/// The sum of the counter `name` over all its labels.
pub(crate) fn total(metrics: &DefaultMetricsRecorder, name: &str) -> u64 {
    let snapshot = metrics.snapshot();
    let series = snapshot.by_name(name).into_iter();
    series
        .map(|metric| match metric.value {
            MetricValue::Counter(count) => count,
            _ => 0,
        })
        .sum()
}
