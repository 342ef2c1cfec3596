//! The shapes of a keyspace's scan filters: those that the user named, and those that it learned.

use fusekv_filter::ScanShape;
use fusekv_filter::internals::ShapeChoice;

use crate::coding::{Decoder, put_bytes, put_varint};

pub(crate) const MAX_NAMED_SHAPES: usize = 16;
const MAX_LEARNED_SHAPES: usize = 8;
/// A share of all the scans.
const WHOLE: u16 = 1000;
/// A learned shape is dropped once its share has faded below this.
const MIN_SHARE: u16 = 15;

// Tags are part of the manifest format.
const NO_LEARNING: u8 = 16;
const NAMED_SHAPE: u8 = 17;
const LEARNED_SHAPE: u8 = 18;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ScanSettings {
    named: Vec<ScanShape>,
    is_learning: bool,
    /// What samples of the scans have shown, of named shapes too. The largest share comes first.
    learned: Vec<ShapeUse>,
}

/// How a keyspace's scans use one shape.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ShapeUse {
    pub(crate) shape: ScanShape,
    /// How many cells a scan asks for.
    pub(crate) cells: u8,
    /// In thousandths.
    share: u16,
}

impl ShapeUse {
    /// The share that it skips of the scans that find a table empty.
    pub(crate) fn share(self) -> f64 {
        f64::from(self.share) / f64::from(WHOLE)
    }
}

impl Default for ScanSettings {
    fn default() -> Self {
        Self { named: Vec::new(), is_learning: true, learned: Vec::new() }
    }
}

impl ScanSettings {
    /// These settings with the options that are given.
    pub(crate) fn with(&self, named: Option<&[ScanShape]>, is_learning: Option<bool>) -> Self {
        let is_learning = is_learning.unwrap_or(self.is_learning);
        let learned = if is_learning { self.learned.clone() } else { Vec::new() };
        Self { named: named.unwrap_or(&self.named).to_vec(), is_learning, learned }
    }

    pub(crate) fn named(&self) -> &[ScanShape] {
        &self.named
    }

    pub(crate) fn is_learning(&self) -> bool {
        self.is_learning
    }

    /// The shapes that are in force only because they were learned.
    pub(crate) fn learned(&self) -> Vec<ScanShape> {
        let shapes = self.learned.iter().map(|used| used.shape);
        shapes.filter(|shape| !self.named.contains(shape)).collect()
    }

    /// All shapes, in the order to ask them: the cheapest to ask first, and then the coarsest.
    pub(crate) fn in_force(&self) -> Vec<ShapeUse> {
        let mut uses = self.learned.clone();
        add_unmeasured(&mut uses, &self.named);
        uses.sort_by_key(|used| (used.cells.max(1).ilog2(), used.shape));
        uses
    }

    /// Averages the shapes that a sample chose with those known before. One that is no longer
    /// chosen fades over a few samples, so a burst of other scans does not cost its filters.
    pub(crate) fn learn(&mut self, chosen: &[ShapeChoice]) {
        self.learned.iter_mut().for_each(|used| used.share /= 2);
        for choice in chosen {
            let (shape, cells) = (choice.shape, choice.cells.round() as u8);
            let share = (choice.share * f64::from(WHOLE)) as u16;
            match self.learned.iter_mut().find(|used| used.shape == shape) {
                Some(used) => *used = ShapeUse { shape, cells, share: used.share + share / 2 },
                None => self.learned.push(ShapeUse { shape, cells, share }),
            }
        }
        self.trim();
    }

    /// Takes `shapes` on trust, as if they had been learned.
    pub(crate) fn adopt(&mut self, shapes: &[ScanShape]) {
        add_unmeasured(&mut self.learned, shapes);
        self.trim();
    }

    pub(crate) fn forget(&mut self) {
        self.learned.clear();
    }

    fn trim(&mut self) {
        self.learned.retain(|used| self.is_learning && used.share >= MIN_SHARE);
        self.learned.sort_by_key(|used| (std::cmp::Reverse(used.share), used.shape));
        self.learned.truncate(MAX_LEARNED_SHAPES);
    }

    /// Tagged fields, and none for the defaults. The first release skips them.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let mut put = |tag, field: &[u8]| {
            out.push(tag);
            put_bytes(out, field);
        };
        if !self.is_learning {
            put(NO_LEARNING, &[]);
        }
        self.named.iter().for_each(|shape| put(NAMED_SHAPE, shape.to_string().as_bytes()));
        for used in &self.learned {
            let mut field = vec![used.cells];
            put_varint(&mut field, used.share.into());
            put_bytes(&mut field, used.shape.to_string().as_bytes());
            put(LEARNED_SHAPE, &field);
        }
    }

    /// Takes the rest of `decoder`. Fields and shapes that it does not know cost only speed.
    pub(crate) fn decode(decoder: &mut Decoder<'_>) -> Self {
        let mut settings = Self::default();
        while let Some((tag, field)) = decoder.byte().zip(decoder.bytes()) {
            settings.decode_field(tag, field);
        }
        settings.named.truncate(MAX_NAMED_SHAPES);
        settings.trim();
        settings
    }

    fn decode_field(&mut self, tag: u8, field: &[u8]) -> Option<()> {
        match tag {
            NO_LEARNING => self.is_learning = false,
            NAMED_SHAPE => {
                let shape = str::from_utf8(field).ok()?.parse().ok()?;
                self.named.extend((!self.named.contains(&shape)).then_some(shape));
            }
            LEARNED_SHAPE => {
                let mut field = Decoder(field);
                let (cells, share) = (field.byte()?.max(1), field.number::<u16>()?.min(WHOLE));
                let shape = field.string()?.parse().ok()?;
                self.learned.retain(|used| used.shape != shape);
                self.learned.push(ShapeUse { shape, cells, share });
            }
            _ => {}
        }
        Some(())
    }
}

fn add_unmeasured(uses: &mut Vec<ShapeUse>, shapes: &[ScanShape]) {
    for &shape in shapes {
        if uses.iter().all(|used| used.shape != shape) {
            uses.push(ShapeUse { shape, cells: 1, share: WHOLE / shapes.len() as u16 });
        }
    }
}
