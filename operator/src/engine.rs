//! The flags that choose an engine, for `check` and for the runner.

use tenantwatch_monitor::{EngineChoice, Error, Tlc};

// A doc comment here would become the description of each command that has these flags.
#[derive(Clone, clap::Args)]
pub struct EngineArgs {
    /// What evaluates the specification. TLC needs Java, and TLA2TOOLS_JAR set to its jar.
    #[arg(long, value_enum, default_value = "native", ignore_case = true)]
    engine: Engine,
    /// For TLC: the records in a batch.
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    pub batch_size: u32,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Engine {
    Native,
    Tlc,
}

impl EngineArgs {
    /// The engine that the flags name. It fails if that is TLC, and TLC is not installed.
    pub fn choice(&self) -> Result<EngineChoice, Error> {
        Ok(match self.engine {
            Engine::Native => EngineChoice::Native,
            Engine::Tlc => EngineChoice::Tlc {
                tlc: Tlc::from_environment()?,
                batch_size: self.batch_size as usize,
            },
        })
    }

    /// The same for a runner, which has to keep up with its cluster.
    pub(crate) fn live_choice(&self) -> Result<EngineChoice, Error> {
        let (tlc, batch_size) = match self.choice()? {
            EngineChoice::Tlc { tlc, batch_size } => (tlc.guided(), batch_size),
            other => return Ok(other),
        };
        if !tlc.stays_warm() {
            tracing::warn!(
                "this Java cannot compile against TLC's jar, so it starts anew for each batch, \
                 which is slow; use a JDK as the image's base"
            );
        }
        Ok(EngineChoice::Tlc { tlc, batch_size })
    }
}
