//! The `tenantwatch` binary's commands.
//! The library exists for the project's own tests and benchmarks.

pub mod apiserver;
pub mod bus;
mod check;
pub mod cli;
mod controller;
mod discovery;
mod engine;
mod evidence;
pub mod files;
mod gate;
mod init;
mod lease;
pub mod names;
mod pki;
mod reach;
mod runner;
mod service;
mod snapshot;
mod uninstall;
mod watching;
mod webhook;
pub mod yaml;
