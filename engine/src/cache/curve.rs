//! How the reads that a part of the store causes fall as it gets more memory.

/// Reads per operation, by bytes. It is convex: each byte saves no more than the one before.
#[derive(Debug, Clone, Default)]
pub(crate) struct Curve {
    /// By ascending bytes.
    points: Vec<(f64, f64)>,
}

impl Curve {
    /// The lower hull of `points`, which are bytes in ascending order, each with its reads. The hull
    /// smooths noise, and leads across a plateau to the gain behind it.
    pub(crate) fn new(points: impl IntoIterator<Item = (usize, f64)>) -> Self {
        let mut hull: Vec<(f64, f64)> = Vec::new();
        for (bytes, reads) in points {
            let (x, y) = (bytes as f64, hull.last().map_or(reads, |last| reads.min(last.1)));
            while let [.., (x0, y0), (x1, y1)] = hull[..]
                && (y1 - y0) * (x - x0) >= (y - y0) * (x1 - x0)
            {
                hull.pop();
            }
            hull.push((x, y));
        }
        Self { points: hull }
    }

    pub(crate) fn plus(&self, other: &Self) -> Self {
        let mut sizes: Vec<_> =
            self.points.iter().chain(&other.points).map(|it| it.0 as usize).collect();
        sizes.sort_unstable();
        sizes.dedup();
        Self::new(sizes.into_iter().map(|bytes| (bytes, self.reads(bytes) + other.reads(bytes))))
    }

    /// Outside its points, the curve is flat.
    pub(crate) fn reads(&self, bytes: usize) -> f64 {
        let x = bytes as f64;
        let (before, after) =
            self.points.split_at(self.points.partition_point(|point| point.0 <= x));
        match (before.last(), after.first()) {
            (Some((x0, y0)), Some((x1, y1))) => y0 + (y1 - y0) * (x - x0) / (x1 - x0),
            (Some((_, y)), None) | (None, Some((_, y))) => *y,
            (None, None) => 0.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cliff_becomes_a_slope_and_the_ends_are_flat() {
        let curve = Curve::new([(10, 8.0), (20, 4.0), (30, 4.0), (40, 5.0), (60, 0.0)]);
        let reads = [0, 10, 15, 20, 40, 60, 99].map(|bytes| curve.reads(bytes));
        assert_eq!(reads, [8.0, 8.0, 6.0, 4.0, 2.0, 0.0, 0.0]);
        assert_eq!(Curve::default().reads(5), 0.0);
    }
}
