//! The HTML report in Chromium. The steps are in `report.cjs`, which Node runs.

use std::process::Command;

use tenantwatch_e2e::checkout;
use tenantwatch_e2e::process::{program, run};

#[tokio::test]
async fn the_report_works_in_a_browser() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let mut node = Command::new("node");
    node.arg("--test-reporter=dot")
        .arg(checkout().join("e2e/tests/browser/report.cjs"))
        .env("TENANTWATCH", program("tenantwatch"))
        .current_dir(folder.path());
    run(node, "").await.map(drop)
}
