//! Keeps the filters of all keyspaces within their budget, as tables come and go.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::admission::Admission;
use super::allocation::Limits;
use super::filter_demand::{Planned, slots_at_level};
use super::filter_plan::{FilterPlan, Resizes};
use super::filter_worth::FilterWorth;
use super::limits::{FilterSettings, MemoryLimits};
use super::resizer::Resizer;
use super::shares::Shares;
use crate::options::FilterBudget;
use crate::versions::live_table::LiveTable;
use crate::versions::{TreeEdit, VersionSet};

/// With fewer tables, every install plans them all.
const MIN_TABLES_TO_REUSE_PLAN: usize = 64;
/// With more, a plan serves until this share of them has been replaced.
const PLAN_LIFE_DIVISOR: usize = 16;
/// Such a plan leaves this share of the budget free, for the installs that reuse it.
const HEADROOM_DIVISOR: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    /// Resizes filters only if that saves a few percent of the wasted reads.
    IfWorthwhile,
    Exact,
}

pub(crate) struct FilterBudgeter {
    /// An install holds it for reading until it has published, so none outlasts a change.
    /// Housekeeping never queues for it: flushes would queue behind.
    settings: RwLock<FilterSettings>,
    /// A copy of `settings`. Its lock lets one rebalance run at a time, and no install takes it.
    rebalancing: Mutex<FilterSettings>,
    /// The budget, while that is the store's to set. An install may outlast a change of it.
    automatic_budget: Mutex<FilterBudget>,
    last_plan: Mutex<Option<LastPlan>>,
    limits: MemoryLimits,
    shares: Arc<Shares>,
}

/// What an install needs of the last plan to size its new filters without making another.
#[derive(Clone, Copy)]
struct LastPlan {
    water_level: f64,
    allowed_bytes: usize,
    /// How many more tables may change before it is stale.
    changes_left: usize,
}

impl FilterBudgeter {
    pub(super) fn new(settings: FilterSettings, limits: MemoryLimits, shares: Arc<Shares>) -> Self {
        let (rebalancing, settings) = (Mutex::new(settings), RwLock::new(settings));
        let (automatic_budget, last_plan) = Default::default();
        Self { settings, rebalancing, automatic_budget, last_plan, limits, shares }
    }

    /// The user's budget, for which new tables are built. The automatic one changes too often.
    pub(crate) fn budget(&self) -> FilterBudget {
        self.settings.read().budget
    }

    /// What more or less memory would do for the filters, if their budget is the store's to set.
    pub(super) fn worth(&self, versions: &VersionSet) -> Option<FilterWorth> {
        let settings = Some(*self.settings.read()).filter(|settings| settings.is_automatic)?;
        let plan = self.plan(&current(versions), settings, 0, &BTreeSet::new());
        FilterWorth::new(plan.slots(), self.cap(settings))
    }

    /// Loads the filters of the tables that `edits` add, after making room for them.
    pub(crate) fn admit(&self, versions: &VersionSet, edits: &[TreeEdit]) -> Admission<'_> {
        let new: Vec<_> = edits.iter().flat_map(|it| it.edit.new_tables()).cloned().collect();
        let obsolete = edits.iter().flat_map(|it| it.edit.obsolete_tables()).cloned().collect();
        let settings = self.settings.read();
        for TreeEdit { tree, edit, .. } in edits {
            let shapes = tree.scan_shapes();
            edit.new_tables().for_each(|table| drop(table.set_scan_shapes(&shapes)));
        }
        let mut admission = Admission::begin(self.shares.filters(), settings, obsolete, new);
        if admission.new_tables().is_empty() && admission.obsolete_tables().is_empty() {
            return admission;
        }
        let settings = admission.settings();
        let edited =
            |it: &TreeEdit| (it.tree.clone(), Arc::new(it.tree.version().edited(&it.edit)));
        let edited: Vec<_> = edits.iter().map(edited).collect();
        let resizes = match self.reuse_plan(&mut admission, edits, &edited) {
            Some(resizes) => resizes,
            None => self.plan_install(&mut admission, versions, edited),
        };
        let mut resizer = self.resizer(versions, settings);
        resizer.shrink(&resizes.shrinking);
        resizer.load_new(&resizes.growing, admission.charge());
        admission
    }

    /// For tables that leave with their keyspace.
    pub(crate) fn withdraw(&self, tables: Vec<Arc<LiveTable>>) -> Admission<'_> {
        *self.last_plan.lock() = None;
        Admission::begin(self.shares.filters(), self.settings.read(), tables, Vec::new())
    }

    /// Shrinks as few filters as it takes to be within the budget.
    pub(crate) fn fit(&self, versions: &VersionSet) {
        let mut admission = self.withdraw(Vec::new());
        let resizes = self.plan_install(&mut admission, versions, Vec::new());
        self.resizer(versions, admission.settings()).shrink(&resizes.shrinking);
    }

    /// Moves memory to the filters that save the most reads. Returns whether any changed.
    pub(crate) fn rebalance(&self, versions: &VersionSet, effort: Effort) -> bool {
        let rebalancing = self.rebalancing.lock();
        let (settings, has_new_shapes) = (*rebalancing, self.follow_shapes(versions, effort));
        let plan = self.plan(&current(versions), settings, 0, &BTreeSet::new());
        if effort == Effort::IfWorthwhile && !has_new_shapes && !plan.is_worthwhile() {
            return false;
        }
        self.resize_all(versions, settings, plan) || has_new_shapes
    }

    /// Sets the store's own choice of budget, and gives every filter its best size under it.
    pub(super) fn set_automatic_budget(&self, versions: &VersionSet, budget: FilterBudget) {
        let settings = self.rebalancing.lock();
        *self.automatic_budget.lock() = budget;
        let plan = self.plan(&current(versions), *settings, 0, &BTreeSet::new());
        self.resize_all(versions, *settings, plan);
    }

    /// Takes what they are worth of the scan filters that passes over tables have built.
    pub(crate) fn take_offers(&self, versions: &VersionSet) {
        let settings = self.rebalancing.lock();
        let plan = self.adopt(self.plan(&current(versions), *settings, 0, &BTreeSet::new()));
        let Resizes { shrinking, growing } = plan.admit(|it| it.is_on_offer() && it.is_under(), 0);
        let mut resizer = self.resizer(versions, *settings);
        resizer.shrink(&shrinking);
        resizer.grow(&growing);
    }

    /// Changes the settings. When it returns, every filter has its best size under them.
    pub(crate) fn reconfigure(
        &self,
        versions: &VersionSet,
        change: impl FnOnce(&mut FilterSettings),
    ) {
        let mut rebalancing = self.rebalancing.lock();
        change(&mut rebalancing);
        // Installs wait while filters shrink, which needs no I/O.
        let mut settings = self.settings.write();
        *settings = *rebalancing;
        let plan = self.plan(&current(versions), *settings, 0, &BTreeSet::new());
        let Resizes { shrinking, growing } = self.adopt(plan).resize_all();
        let mut resizer = self.resizer(versions, *settings);
        resizer.shrink(&shrinking);
        drop(settings);
        resizer.grow(&growing);
    }

    /// Returns whether any filter changed.
    fn resize_all(
        &self,
        versions: &VersionSet,
        settings: FilterSettings,
        plan: FilterPlan,
    ) -> bool {
        let Resizes { shrinking, growing } = self.adopt(plan).resize_all();
        let mut resizer = self.resizer(versions, settings).patient();
        resizer.shrink(&shrinking);
        resizer.grow(&growing);
        !shrinking.is_empty() || !growing.is_empty()
    }

    /// Gives tables the scan shapes that their keyspaces have now. Returns whether any had changed.
    fn follow_shapes(&self, versions: &VersionSet, effort: Effort) -> bool {
        let settings = self.settings.try_write();
        if settings.is_none() && effort == Effort::IfWorthwhile {
            return false;
        }
        let mut trees = versions.trees();
        trees.retain(|tree| tree.take_new_shapes());
        if !trees.is_empty() {
            // No install is under way meanwhile, so none can add a table with the old shapes.
            let settings = settings.unwrap_or_else(|| self.settings.write());
            let mut resizer = self.resizer(versions, *settings);
            trees.iter().for_each(|tree| resizer.reshape(tree));
        }
        !trees.is_empty()
    }

    /// Sizes the new filters at the last plan's water level, if they fit with nothing shrunk.
    fn reuse_plan(
        &self,
        admission: &mut Admission<'_>,
        edits: &[TreeEdit],
        edited: &[Planned],
    ) -> Option<Resizes> {
        let settings = admission.settings();
        let keys = |tables: &[Arc<LiveTable>]| -> f64 {
            tables.iter().map(|table| table.properties().filter_keys as f64).sum()
        };
        let (obsolete, new) = (admission.obsolete_tables(), admission.new_tables());
        let last = {
            let mut last = self.last_plan.lock();
            let last = last.as_mut()?;
            last.changes_left = last.changes_left.checked_sub(obsolete.len() + new.len())?;
            if let FilterBudget::BitsPerKey(bits) = self.budget_of(settings) {
                let earned = bits * (keys(new) - keys(obsolete)) / 8.0;
                last.allowed_bytes = last.allowed_bytes.saturating_add_signed(earned as isize);
            }
            *last
        };
        let mut growing = Vec::new();
        for (TreeEdit { edit, .. }, planned) in edits.iter().zip(edited) {
            let mut added = edit.added.clone();
            added.retain(|(_, table)| table.filter().is_installing());
            growing.extend(slots_at_level(planned, &added, settings.allocation, last.water_level));
        }
        let resizes = Resizes { shrinking: Vec::new(), growing };
        let cap = last.allowed_bytes.min(self.cap(settings));
        admission.cover(&resizes, cap).then_some(resizes)
    }

    fn plan_install(
        &self,
        admission: &mut Admission<'_>,
        versions: &VersionSet,
        edited: Vec<Planned>,
    ) -> Resizes {
        let ids: BTreeSet<_> = edited.iter().map(|(tree, _)| tree.id()).collect();
        let mut planned = current(versions);
        planned.retain(|(tree, _)| !ids.contains(&tree.id()));
        planned.extend(edited);
        planned.sort_by_key(|(tree, _)| tree.id());
        let new: BTreeSet<_> = admission.new_tables().iter().map(|table| table.number).collect();
        let plan = self.adopt(self.plan(&planned, admission.settings(), admission.charge(), &new));
        let is_reused = plan.tables() >= MIN_TABLES_TO_REUSE_PLAN;
        let headroom = if is_reused { plan.planned_bytes() / HEADROOM_DIVISOR } else { 0 };
        let resizes = plan.admit(|slot| new.contains(&slot.table.number), headroom);
        admission.cover(&resizes, usize::MAX);
        resizes
    }

    /// Plans for the `new` tables and the settled ones, in what other installs leave of the cap.
    fn plan(
        &self,
        planned: &[Planned],
        settings: FilterSettings,
        own_charge: usize,
        new: &BTreeSet<u64>,
    ) -> FilterPlan {
        let bits_per_key = match self.budget_of(settings) {
            FilterBudget::BitsPerKey(bits) => Some(bits),
            FilterBudget::Bytes(_) => None,
        };
        let bytes =
            self.cap(settings).saturating_sub(self.shares.filters().installing() - own_charge);
        let is_included =
            |table: &LiveTable| new.contains(&table.number) || !table.filter().is_installing();
        FilterPlan::new(planned, settings.allocation, Limits { bits_per_key, bytes }, is_included)
    }

    /// Makes `plan` the one in force.
    fn adopt(&self, plan: FilterPlan) -> FilterPlan {
        *self.last_plan.lock() = (plan.tables() >= MIN_TABLES_TO_REUSE_PLAN).then(|| LastPlan {
            water_level: plan.water_level(),
            allowed_bytes: plan.allowed_bytes(),
            changes_left: plan.tables() / PLAN_LIFE_DIVISOR,
        });
        plan
    }

    fn budget_of(&self, settings: FilterSettings) -> FilterBudget {
        if settings.is_automatic { *self.automatic_budget.lock() } else { settings.budget }
    }

    fn cap(&self, settings: FilterSettings) -> usize {
        self.limits.cap_of(settings)
    }

    fn resizer<'a>(&'a self, versions: &'a VersionSet, settings: FilterSettings) -> Resizer<'a> {
        let batch_bytes = 8 * self.limits.max_filter_keys() as usize;
        Resizer::new(&self.shares, versions, self.cap(settings), batch_bytes)
    }
}

fn current(versions: &VersionSet) -> Vec<Planned> {
    versions.trees().into_iter().map(|tree| (tree.clone(), tree.version())).collect()
}
