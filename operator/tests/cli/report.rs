//! What `--output html` holds. How it behaves in a browser is tested in `e2e/tests/browser`.

use serde_json::{Value, json};

use crate::objects::*;
use crate::{ENGINES, Folder};

const CHECK: &str = "check --policy policy.yaml --state state.yaml -o html";

fn report(policy: &[Value], state: String, flags: &str) -> String {
    let folder = Folder::new();
    folder
        .with("policy.yaml", manifests(policy))
        .with("state.yaml", state);
    let ran = folder.run(&format!("{CHECK} {flags}"));
    assert!(ran.code < 2, "{}", ran.errors);
    ran.out
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let (_, rest) = text.split_once(start).unwrap();
    rest.split_once(end).unwrap().0
}

/// A tenant's mark for a rule.
fn mark(html: &str, tenant: &str, rule: &str) -> String {
    let table = between(html, r#"<table class="scores">"#, "</table>").replace("<wbr>", "");
    let mut rules = table.split(r#"<th scope="col">"#).skip(3);
    let column = rules
        .position(|it| it.starts_with(&format!("{rule}<")))
        .unwrap();
    let row = between(&table, &format!(">{tenant}</th>"), "</tr>");
    let cell = row.split("<td class=").nth(column + 1).unwrap();
    cell.split([' ', '>']).next().unwrap().into()
}

#[test]
fn the_scorecard_says_holds_only_of_what_could_be_judged() {
    let quota = "MissingResourceQuota";
    let policy = [
        tenant("red", json!({"require": [quota]})),
        tenant("blue", json!({})),
        tenant("green", json!({})),
    ];
    let state = manifests(&[
        namespace("red"),
        binding("red/wrong", "view", &["blue"]),
        binding("green/team", "system:unseen", &["green"]),
    ]);
    let whole = report(&policy, state.clone(), "--complete");
    let marks = |html, rule| ["red", "blue", "green"].map(|it| mark(html, it, rule));
    assert_eq!(
        marks(&whole, "CrossTenantBinding"),
        ["broken", "broken", "holds"]
    );
    assert_eq!(marks(&whole, quota), ["broken", "exempt", "exempt"]);
    assert_eq!(
        marks(&whole, "ClusterAdminRoleBinding"),
        ["holds", "holds", "unknown"]
    );
    assert_eq!(marks(&whole, "CrossTenantAccess"), ["unknown"; 3]);
    let partial = report(&policy, state, "");
    assert_eq!(
        marks(&partial, "CrossTenantBinding"),
        ["broken", "broken", "unknown"]
    );
    assert_eq!(marks(&partial, quota), ["unknown", "exempt", "exempt"]);
}

#[test]
fn an_exception_is_shown_with_what_it_still_excuses() {
    let exception = |who: &str, rules: &[&str]| {
        let reason = format!("for {who}");
        json!({"rules": rules, "subjects": [subject(who)], "reason": reason})
    };
    let mut expired = exception("past", &[]);
    expired["expires"] = "2020-01-01T01:00:00+01:00".into();
    let exceptions = [
        exception("blue", &["CrossTenantBinding"]),
        exception("left", &["UnknownSubject"]),
        exception("reader", &["CrossTenantAccess"]),
        expired,
    ];
    let listed = json!({"exceptions": exceptions});
    let blue = || tenant("blue", json!({}));
    let of_tenant = vec![tenant("red", listed.clone()), blue()];
    let of_monitor = vec![tenant("red", json!({})), blue(), monitor(listed)];
    let state = manifests(&["red/a", "red/b"].map(|path| binding(path, "view", &["blue"])));
    for (policy, engine) in [
        (of_tenant, ENGINES[0]),
        (of_monitor, ENGINES[ENGINES.len() - 1]),
    ] {
        let html = report(
            &policy,
            state.clone(),
            &format!("--complete --engine {engine}"),
        );
        let rows = between(&html, "list exceptions", "</table>").lines();
        let rows = rows.filter(|line| line.starts_with("<tr"));
        let effect = |row| between(row, "<b", "</b>").split_once('>').unwrap().1;
        let rows: Vec<_> = rows
            .map(|row| [effect(row), between(row, "<small>", "<")])
            .collect();
        assert_eq!(
            rows,
            [
                ["Expired", "for past"],
                ["Excuses nothing", "for left"],
                ["Excuses no object; may excuse requests", "for reader"],
                ["Excuses 2 alerts", "for blue"],
            ]
        );
        assert!(html.contains("2020-01-01 00:00:00"));
    }
}

#[test]
fn an_exception_at_the_end_of_a_route_is_in_use_and_the_one_beside_it_is_not() {
    let exceptions = json!([
        {"rules": ["CrossTenantBinding"], "subjects": [subject("tools/robot")], "reason": "end"},
        {"rules": ["ClusterAdminRoleBinding"], "subjects": [subject("blue")], "reason": "beside"},
    ]);
    let mut policy = ["red", "blue"].map(|name| tenant(name, json!({}))).to_vec();
    policy.push(monitor(json!({"exceptions": exceptions})));
    let state = manifests(&[
        binding("red/robot", "view", &["tools/robot"]),
        binding("tools/door", "edit", &["blue"]),
    ]);
    let html = report(&policy, state, "--complete");
    let row = |reason| {
        html.lines()
            .find(|it| it.contains(&format!("<small>{reason}<")))
            .unwrap()
    };
    assert!(row("end").contains("Excuses 1 alert"), "{}", row("end"));
    assert!(
        row("beside").contains("Excuses nothing<"),
        "{}",
        row("beside")
    );
}

#[test]
fn a_tenants_report_names_others_only_as_its_own_violations_do() {
    let trusts = |who: &str| json!({"exceptions": [{"subjects": [subject(who)], "reason": who}]});
    let policy = [
        tenant("red", trusts("secret-guest")),
        tenant("intruder", json!({})),
        tenant("secret-guest", json!({})),
        tenant("secret-host", trusts("red")),
        tenant("secret-other", json!({})),
        monitor(json!({
            "platform": {"subjects": [subject("secret-staff")]},
            "exceptions": [{"subjects": [subject("secret-auditors")]}],
        })),
    ];
    let mut homeless = binding("default/secret-note", "view", &["red"]);
    homeless["metadata"]
        .as_object_mut()
        .unwrap()
        .remove("namespace");
    let state = manifests(&[
        binding("red/team", "admin", &["red"]),
        binding("red/wrong", "view", &["intruder"]),
        binding("red/secret-a", "view", &["secret-guest"]),
        binding("secret-host/secret-b", "view", &["red"]),
        binding("secret-other/secret-c", "view", &["intruder"]),
        binding("secret-other/secret-d", "admin", &["secret-other"]),
        binding("secret-e", "view", &["secret-staff"]),
        binding("red/robot", "view", &["tools/robot"]),
        binding("tools/secret-f", "edit", &["secret-staff"]),
        homeless,
    ]);
    let whole = report(&policy, state.clone(), "--complete");
    assert!(whole.contains("secret-host") && whole.contains("secret-note"));
    let own = report(&policy, state, "--complete --tenant red");
    assert_eq!(own.find("secret").map(|at| &own[at - 200..at + 40]), None);
    assert!(own.contains("Group intruder of tenant intruder"));

    let matrix: Value = serde_json::from_str(between(&own, "application/json\">", "</")).unwrap();
    let way = |it: &Value| format!("{} {} {}", it["from"][0], it["to"], it["access"]);
    let ways: Vec<String> = matrix["ways"].as_array().unwrap().iter().map(way).collect();
    for told in [
        r#"1 0 "direct""#,
        r#""others" 0 "excepted""#,
        r#"0 "others" "excepted""#,
    ] {
        assert!(ways.iter().any(|it| it == told), "{told} in {ways:?}");
    }
}

#[test]
fn flags_that_cannot_give_a_report_are_refused() {
    let folder = Folder::new();
    let run = |flags| folder.run(&format!("check --policy policy.yaml audit.jsonl {flags}"));
    run("--tenant search").refuses("--tenant needs --output html");
    run("-o html --tenant nobody").refuses("no TenantPolicy in force is named \"nobody\"");
    run("-o html --follow").refuses("text or JSON as the output");
}
