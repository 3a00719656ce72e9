//! The bound on the work of mending, and its progress.

use std::fmt;
use std::sync::Arc;

/// Shows how much is done of some work, and how much there may be. It is dropped when that ends.
pub(crate) type Gauge = Box<dyn Fn(u64, u64)>;

/// Makes a gauge, once some work turns out to be long.
#[derive(Clone)]
pub(crate) struct NewGauge(pub Arc<dyn Fn() -> Gauge + Send + Sync>);

impl fmt::Debug for NewGauge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("NewGauge")
    }
}

/// Some tens of milliseconds.
const BETWEEN_REPORTS: u64 = 1 << 20;

/// So many bytes are copied or summed in the time that one token is decoded in.
const BYTES_PER_UNIT: usize = 8;

/// Counts work, in tokens decoded.
#[derive(Default)]
pub(in crate::image::wrapper) struct Effort {
    pub spent: u64,
    limit: u64,
    next_report: u64,
    new_gauge: Option<NewGauge>,
    gauge: Option<Gauge>,
}

impl Effort {
    pub fn new(spent: u64, limit: u64, new_gauge: Option<NewGauge>) -> Self {
        Self { spent, limit, next_report: spent + BETWEEN_REPORTS, new_gauge, gauge: None }
    }

    /// `None` once the limit is passed.
    pub fn spend(&mut self, units: usize) -> Option<()> {
        self.spent += units as u64;
        if self.spent >= self.next_report {
            self.report();
        }
        (!self.is_spent()).then_some(())
    }

    /// Whether it has cut some work short.
    pub fn is_spent(&self) -> bool {
        self.spent > self.limit
    }

    pub fn spend_on_bytes(&mut self, len: usize) -> Option<()> {
        self.spend(1 + len / BYTES_PER_UNIT)
    }

    #[cold]
    fn report(&mut self) {
        self.next_report = self.spent + BETWEEN_REPORTS;
        if let Some(NewGauge(new)) = &self.new_gauge {
            self.gauge.get_or_insert_with(|| new())(self.spent, self.limit);
        }
    }
}
