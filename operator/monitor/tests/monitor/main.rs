//! The monitor on records made by hand and at random. The tests that need TLC are in `e2e`.

mod adoption;
mod callers;
mod checklist;
mod clock;
mod custom;
mod generator;
mod growth;
mod reach;
mod rules;
mod state;
mod truth;
mod world;
