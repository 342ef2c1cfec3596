//! Turns a comparison into the setting to use, and the reason in plain words.

use super::candidate::Kind;
use super::report::{Advice, Alternative, Baseline, Comparison, Cost, grouped, size};

/// Below this share of reads or of filter memory, a change is not worth making.
const SMALL: f64 = 0.05;

/// The share of `before` that `after` saves.
fn saving(before: u64, after: u64) -> f64 {
    (before as f64 - after as f64) / before.max(1) as f64
}

fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

pub(super) fn advise(comparison: &Comparison) -> Advice {
    let now = comparison.now;
    let reads: fn(&Cost) -> u64 = |cost| cost.total_reads;
    let bytes: fn(&Cost) -> u64 = |cost| cost.filter_bytes;
    let for_reads = Choice::among(&comparison.equal_memory, &now, reads);
    if for_reads.gain >= SMALL {
        let chosen = for_reads.chosen;
        let text = format!(
            "{}: total reads fall by {}, from {} to {}, with {} of filters. {}",
            use_it(chosen),
            percent(for_reads.gain),
            grouped(now.total_reads),
            grouped(chosen.cost.total_reads),
            size(chosen.cost.filter_bytes),
            for_reads.reason,
        );
        return Advice { setting: Some(chosen.setting.clone()), text };
    }

    let fewest = comparison.equal_memory.iter().map(|other| other.cost.total_reads).min();
    let small = format!(
        "The gain is small: {} of reads are wasted now, and no filter of this size saves more than \
         {} of the total.",
        percent(now.wasted_reads as f64 / now.total_reads.max(1) as f64),
        percent(saving(now.total_reads, fewest.unwrap_or(now.total_reads)).max(0.0)),
    );
    let for_memory = Choice::among(&comparison.equal_reads, &now, bytes);
    let chosen = for_memory.chosen;
    // With no waste to hold steady, the smallest filter of all would pass for equal.
    let is_informed = comparison.baseline == Baseline::Now && now.wasted_reads > 0;
    if !is_informed || for_memory.gain < SMALL {
        return Advice { setting: None, text: format!("{small} Keep the present setting.") };
    }
    let text = format!(
        "{small} You can save memory instead. {}: for about the same reads, filters shrink by {}, \
         from {} to {}. {}",
        use_it(chosen),
        percent(for_memory.gain),
        size(now.filter_bytes),
        size(chosen.cost.filter_bytes),
        for_memory.reason,
    );
    Advice { setting: Some(chosen.setting.clone()), text }
}

fn use_it(chosen: &Alternative) -> String {
    let needs = if chosen.filter == Kind::Fuse { ", from fusekv's plugin" } else { "" };
    format!("Use filter_policy={}{needs}", chosen.setting)
}

struct Choice<'a> {
    chosen: &'a Alternative,
    /// The share of the present cost that it saves.
    gain: f64,
    reason: String,
}

impl<'a> Choice<'a> {
    /// Fuse filters need a plugin, so they must beat RocksDB's own by more than a little.
    fn among(alternatives: &'a [Alternative], now: &Cost, cost: fn(&Cost) -> u64) -> Self {
        let [bloom, ribbon, fuse] = Kind::ALL.map(|kind| &alternatives[kind as usize]);
        let stock = if cost(&bloom.cost) < cost(&ribbon.cost) { bloom } else { ribbon };
        let gain = |other: &Alternative| saving(cost(now), cost(&other.cost));
        let (name, lead) = (stock.filter, saving(cost(&stock.cost), cost(&fuse.cost)));
        let share = gain(stock) / gain(fuse);
        let most = format!("Stock {name:?} gets most of the gain ({})", percent(share));
        let reason = match (lead >= SMALL, share > 0.5) {
            _ if lead <= 0.0 => "Fuse filters would do no better.".to_owned(),
            (true, true) => format!("{most} with no plugin: {}.", stock.setting),
            (true, false) => {
                format!("Stock {name:?} would save {}.", percent(gain(stock).max(0.0)))
            }
            (false, true) => {
                format!("{most}: fuse filters would save only {} more.", percent(lead))
            }
            (false, false) => format!("Fuse filters would save only {} more.", percent(lead)),
        };
        let chosen = if lead >= SMALL { fuse } else { stock };
        Self { chosen, gain: gain(chosen), reason }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Bloom is in use and takes 1,000 bytes. Each array is of Bloom, Ribbon and fuse filters.
    fn advice(useful: u64, wasted: [u64; 3], bytes_for_equal_reads: [u64; 3]) -> (String, String) {
        let cost = |filter_bytes, wasted_reads| Cost {
            filter_bytes,
            bits_per_key: 10.0,
            wasted_reads,
            total_reads: useful + wasted_reads,
        };
        let rows = |costs: [Cost; 3]| {
            let row = |(filter, cost)| Alternative { filter, setting: format!("{filter:?}"), cost };
            Kind::ALL.into_iter().zip(costs).map(row).collect()
        };
        let advice = advise(&Comparison {
            now: cost(1000, wasted[0]),
            baseline: Baseline::Now,
            equal_memory: rows(wasted.map(|wasted| cost(1000, wasted))),
            equal_reads: rows(bytes_for_equal_reads.map(|bytes| cost(bytes, wasted[0]))),
        });
        (advice.setting.unwrap_or_default(), advice.text)
    }

    #[test]
    fn the_plugin_is_advised_only_where_it_clearly_beats_ribbon() {
        let (wasted, bytes) = ([4000, 600, 470], [1000, 700, 680]);
        let cases = [
            (0, wasted, bytes, "Fuse", "Stock Ribbon gets most of the gain (96.3%) with no plugin"),
            (20_000, wasted, bytes, "Ribbon", "fuse filters would save only 0.6% more"),
            (126_000, wasted, bytes, "Ribbon", "The gain is small: 3.1% of reads are wasted"),
            (126_000, wasted, [1000, 990, 980], "", "Keep the present setting"),
            (0, [4000, 470, 600], bytes, "Ribbon", "would do no better"),
            (5, [0, 0, 0], [100, 100, 200], "", "Keep the present setting"),
        ];
        for (useful, wasted, bytes, setting, words) in cases {
            let advice = advice(useful, wasted, bytes);
            assert!(advice.0 == setting && advice.1.contains(words), "{advice:?}");
        }
    }
}
