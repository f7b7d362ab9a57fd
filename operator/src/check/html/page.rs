//! Fills the template. Every value is escaped there, and the policy lets only our own style and
//! script work, each by its hash.

use base64::Engine;
use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior, Value, context, escape_formatter};
use serde::Serialize;
use sha2::{Digest, Sha256};
use tenantwatch_audit::printable;

use super::alerts::{Event, Violation};
use super::exceptions;
use super::lead::Lead;
use super::matrix::Matrix;
use super::scorecard::Scores;
use super::section::Section;

const TEMPLATE: &str = include_str!("report.html");
const STYLE: &str = include_str!("report.css");
const SCRIPT: &str = include_str!("report.js");
/// Runs first, so that rows which the script will page are not laid out while they are read.
const PRELUDE: &str = "document.documentElement.className = 'loading';";

/// All that the template shows.
#[derive(Serialize)]
pub(super) struct Page {
    pub lead: Lead,
    pub matrix: Matrix,
    pub violations: Section<Violation>,
    pub mended: Option<Section<Event>>,
    pub scorecard: Scores,
    pub timeline: Option<Section<Event>>,
    pub exceptions: Section<exceptions::Row>,
}

/// A browser hashes the text with its line ends made Unix's, whatever a checkout made of them.
fn source(text: &str) -> String {
    let digest = Sha256::digest(text.replace("\r\n", "\n"));
    let digest = base64::engine::general_purpose::STANDARD.encode(digest);
    format!("'sha256-{digest}'")
}

/// A rule's name, cut at its capitals into words, between which a line may break.
fn words(name: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for letter in name.chars() {
        match words.last_mut() {
            Some(word) if !letter.is_uppercase() => word.push(letter),
            _ => words.push(letter.into()),
        }
    }
    words
}

impl Page {
    pub fn render(&self) -> Result<String, minijinja::Error> {
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::Strict);
        environment.add_filter("words", words);
        // Escaping leaves the characters that turn text around.
        environment.set_formatter(|out, state, value| match value.as_str() {
            Some(text) if !value.is_safe() => {
                escape_formatter(out, state, &Value::from(&*printable(text)))
            }
            _ => escape_formatter(out, state, value),
        });
        let policy = format!(
            "default-src 'none'; style-src {}; script-src {} {}; img-src data:; \
             base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'",
            source(STYLE),
            source(PRELUDE),
            source(SCRIPT)
        );
        let values = context! {
            policy => Value::from_safe_string(policy),
            style => Value::from_safe_string(STYLE.into()),
            prelude => Value::from_safe_string(PRELUDE.into()),
            script => Value::from_safe_string(SCRIPT.into()),
            ..Value::from(Serde(self))
        };
        // The ending of the name is what switches escaping on.
        environment.render_named_str("report.html", TEMPLATE, values)
    }
}
