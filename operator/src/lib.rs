//! The `tenantwatch` binary's commands. The library exists for the project's own tests and benchmarks.

pub mod apiserver;
pub mod bus;
mod check;
pub mod cli;
mod controller;
mod engine;
mod evidence;
pub mod files;
mod init;
mod lease;
pub mod names;
mod pki;
mod runner;
mod service;
mod uninstall;
mod webhook;
pub mod yaml;
