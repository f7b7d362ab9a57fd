//! The monitor on records made by hand and at random, against TLC where that is the oracle.

mod differential;
mod expressions;
mod model;
mod rules;
mod state;
mod world;

use tenantwatch_monitor::Tlc;

fn tlc() -> Tlc {
    Tlc::from_environment().expect("these tests need TLC; run them through e2e/test")
}
