//! The commands around `check`: apiserver-config, spec export, completions and the generated files.

use std::os::unix::fs::PermissionsExt;

use serde_json::Value;

use crate::{Folder, checkout, ran};

pub fn documents(text: &str) -> Vec<Value> {
    text.split("\n---\n")
        .map(|document| {
            tenantwatch::yaml::parse(document).unwrap_or_else(|error| panic!("{}", error.cause))
        })
        .collect()
}

#[test]
fn generated_files_are_current() {
    let definitions = Folder::new().run("crds").out;
    for (path, expected) in [
        ("crds/tenantwatch.dev.yaml", definitions.as_str()),
        ("charts/tenantwatch/crds/tenantwatch.dev.yaml", &definitions),
        (
            "config/audit-policy.yaml",
            tenantwatch::apiserver::AUDIT_POLICY,
        ),
    ] {
        assert!(
            std::fs::read_to_string(checkout(path)).unwrap() == expected,
            "{path} is stale; run e2e/generate"
        );
    }
}

#[test]
fn apiserver_config_has_the_same_flags_in_every_form_and_keeps_its_secret() {
    let folder = Folder::new();
    let line = "apiserver-config --before-cluster --output out";
    assert_eq!(folder.run(line).code, 0);
    let read = |name: &str| documents(&folder.read(&format!("out/{name}"))).remove(0);
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let of_kubeadm = |config: &Value| {
        config["apiServer"]["extraArgs"]
            .as_array()
            .unwrap()
            .iter()
            .map(|flag| format!("--{}={}\n", text(&flag["name"]), text(&flag["value"])))
            .collect::<String>()
    };
    let of_k3s: String = read("k3s.yaml")["kube-apiserver-arg+"]
        .as_array()
        .unwrap()
        .iter()
        .map(|flag| format!("--{}\n", text(flag)))
        .collect();
    let of_kind = of_kubeadm(
        &documents(&text(
            &read("kind.yaml")["nodes"][0]["kubeadmConfigPatches"][1],
        ))[0],
    );
    assert_eq!(
        [of_kubeadm(&read("kubeadm.yaml")), of_k3s, of_kind],
        [0; 3].map(|_| folder.read("out/flags"))
    );
    assert_eq!(
        read("webhook.kubeconfig")["clusters"][0]["cluster"]["server"],
        "https://10.96.0.200:8443"
    );
    assert_eq!(
        folder
            .0
            .path()
            .join("out/secret.yaml")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o077,
        0
    );

    let first = folder.read("out/webhook.kubeconfig");
    assert_eq!(
        (folder.run(line).code, folder.read("out/webhook.kubeconfig")),
        (0, first)
    );
    folder
        .run(&format!("{line} --webhook-url http://127.0.0.1"))
        .refuses("must be https");
}

#[test]
fn spec_export_writes_the_policys_constants() {
    let folder = Folder::new();
    assert_eq!(
        (
            folder.run("spec export own --policy policy.yaml").code,
            folder.run("spec export example").code
        ),
        (0, 0)
    );
    assert!(
        folder
            .read("own/Model.tla")
            .contains("[namespace |-> \"payments\", tenant |-> \"payments\"]")
    );
    assert!(
        folder
            .read("example/Model.cfg")
            .contains("Members <- GeneratedMembers")
    );
}

#[test]
fn completions_and_the_kubectl_plugin_work() {
    assert!(
        Folder::new()
            .run("completions bash")
            .out
            .contains("apiserver-config")
    );
    assert!(
        ran(std::process::Command::new(env!("CARGO_BIN_EXE_kubectl-tenantwatch")).arg("--version"))
            .out
            .starts_with("tenantwatch 0.")
    );
}
