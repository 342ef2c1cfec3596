//! The report in plain words.

use super::{EQUAL_SUFFIX, FEWEST_TELLING_READS, Report, Row};
use crate::parts::theory;
use crate::words::{bytes, count, per_thousand, percent, rough_ratio};

const BLOOM: &str = "bloom";
/// A ratio to fewer wasted reads than this is uncertain by more than a fifth.
const FEWEST_PRECISE_READS: u64 = 100;

impl Report {
    /// Says what the best filter saves. A sentence that the counts cannot support is left out.
    pub(super) fn summary(&self) -> Vec<String> {
        if let Some(row) = self.rows.iter().find(|row| row.false_negatives > 0) {
            let (filter, keys) = (&row.filter, count(row.false_negatives));
            return vec![format!("{filter} hid {keys} stored keys. It loses data: do not use it.")];
        }
        let unfiltered = per_thousand(self.unfiltered_reads_per_miss);
        let mut sentences = vec![format!(
            "Every stored key passed its filter. With no filter, 1,000 misses cost {unfiltered} reads."
        )];
        let Some(best) = self.best_row() else {
            return sentences;
        };
        sentences.push(format!(
            "With {} they cost {}: {} of the reads are avoided, for {} of memory.",
            best.filter,
            per_thousand(best.reads_per_miss()),
            percent(self.share_avoided(best)),
            bytes(best.filter_memory_bytes as f64),
        ));
        if best.miss_reads < FEWEST_TELLING_READS {
            sentences.push(format!(
                "It wasted {} reads in {} misses, too few to say how much memory Bloom would need \
                 to match: use more keys or misses, or fewer bits per key.",
                best.miss_reads,
                count(best.misses),
            ));
        } else if best.filter != BLOOM && best.filter_memory_bytes > 0 {
            sentences.extend(self.gains_over_bloom(best));
            sentences.push(self.bloom_to_match(best));
            if best.miss_reads < FEWEST_PRECISE_READS {
                sentences.push(format!(
                    "These figures are rough, as {} wasted only {} reads: use more keys or misses.",
                    best.filter, best.miss_reads,
                ));
            }
        }
        sentences
    }

    /// Among equals the last wins, which of the built-in policies is the default.
    fn best_row(&self) -> Option<&Row> {
        let as_users_get_it = |row: &&Row| !row.filter.ends_with(EQUAL_SUFFIX);
        let rows = self.filtered_rows().filter(as_users_get_it);
        rows.max_by(|a, b| b.reads_per_miss().total_cmp(&a.reads_per_miss()))
    }

    fn gains_over_bloom(&self, best: &Row) -> Option<String> {
        let bloom = self.row(BLOOM)?.reads_per_miss();
        let total = bloom / best.reads_per_miss();
        let times = |ratio: f64| match best.miss_reads {
            ..FEWEST_PRECISE_READS => format!("roughly {}x", rough_ratio(ratio)),
            _ => format!("{ratio:.1}x"),
        };
        let mut sentence =
            format!("Bloom wastes {} as many reads with the same budget", times(total));
        let equal = self.row(&format!("{}{EQUAL_SUFFIX}", best.filter));
        if let Some(equal) = equal.filter(|row| row.miss_reads >= FEWEST_TELLING_READS) {
            let by_filter = bloom / equal.reads_per_miss();
            let (by_filter, by_allocation) = (times(by_filter), times(total / by_filter));
            sentence +=
                &format!(": the filter gains {by_filter} and the allocation {by_allocation}");
        }
        Some(sentence + ".")
    }

    fn bloom_to_match(&self, best: &Row) -> String {
        let false_positive_rate = best.reads_per_miss() / self.unfiltered_reads_per_miss;
        let Some(bits) = theory::bloom_bits_for(false_positive_rate) else {
            return "Bloom could not match that with any sensible amount of memory.".into();
        };
        format!(
            "To match it, Bloom would need about {bits:.1} bits per key: {}, or {:.1}x the memory.",
            bytes(bits * self.keys as f64 / 8.0),
            bits / best.filter_bits_per_key,
        )
    }
}
