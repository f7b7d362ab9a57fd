//! What the passing of time does: exceptions expire, alerts fall quiet, and the past is forgotten.

use tenantwatch_audit::Time;

use super::Monitor;
use crate::backend::Step;
use crate::book::Occasion;
use crate::clock::Reading;
use crate::error::Error;

impl Monitor {
    /// Moves the clock on to this time, however far that is.
    pub fn advance(&mut self, time: Time) {
        if time <= self.state.clock {
            return;
        }
        while let Some((expiry, write)) = self.state.history.next_expiry(time) {
            self.state.clock = self.state.clock.max(expiry);
            self.change(vec![write], expiry);
        }
        self.state.clock = time;
        self.release_held();
        self.end_arrivals();
        if time >= self.state.next_forgetting {
            self.forget_the_past();
        }
        if self.batch.is_empty() {
            (self.state.book).advance(time, self.loaded.periods, &mut self.alerts);
        }
    }

    /// The latest time that it believes.
    pub fn clock(&self) -> Time {
        self.state.clock
    }

    /// Believes every record's time up to this one. For a log that is sorted, and so has its wrong
    /// times last, that is the present.
    pub fn believe_times_until(&mut self, time: Time) {
        self.state.witnesses.credible_until = time;
    }

    /// Takes note of a record's time, and returns it as far as it is believed.
    pub(super) fn witness(&mut self, time: Time) -> Time {
        self.read_clock(time, false);
        time.min(self.state.clock)
    }

    pub(super) fn tick(&mut self, time: Time) -> Result<(), Error> {
        self.read_clock(time, true);
        self.submit(Step::Nothing, time, || Occasion::Tick);
        // A batch with nothing for the engine need not wait.
        if (self.batch.iter()).all(|(step, _)| matches!(step, Step::Nothing)) {
            self.flush()?;
        }
        Ok(())
    }

    fn read_clock(&mut self, time: Time, is_tick: bool) {
        let window = self.loaded.periods.window;
        match (self.state.witnesses).read(self.state.clock, time, window, is_tick) {
            Reading::Believed => self.advance(time),
            Reading::Doubted => {}
            Reading::SetBack => self.set_back(time),
        }
    }

    fn set_back(&mut self, clock: Time) {
        let state = &mut self.state;
        state.clock = clock;
        state.next_forgetting = clock;
        state.ledger.set_back(clock);
        let held = (state.held.unjudged.values_mut()).chain(state.held.judged.values_mut());
        for time in held
            .map(|(time, _)| time)
            .chain(state.deleted_roles.values_mut())
        {
            *time = clock.min(*time);
        }
        let writes = state.history.set_back(clock);
        self.submit(Step::Nothing, clock, || Occasion::ClockSetBack);
        self.change_if_any(writes, clock);
    }

    fn forget_the_past(&mut self) {
        let window = self.loaded.periods.window;
        let state = &mut self.state;
        let horizon = state.clock - window;
        state.next_forgetting = state.clock + window / 8;
        state.ledger.forget_before(horizon);
        state.held.judged.retain(|_, (time, _)| *time >= horizon);
        state.early_uses.forget_before(horizon);
        let mut writes = state.history.forget_before(horizon);
        writes.extend(self.forget_deleted_roles(horizon));
        self.change_if_any(writes, self.state.clock);
    }
}
