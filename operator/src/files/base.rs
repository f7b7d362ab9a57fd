//! The state before a change, and what is left of it afterwards.
//!
//! | the base has an object in | and the new state lacks it, so it             |
//! |---------------------------|-----------------------------------------------|
//! | a manifest                | is deleted                                    |
//! | an export only            | stays, unless the state exports that kind too |

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use tenantwatch_audit::{Content, Kind, ObjectKey};
use tenantwatch_monitor::{ApiResource, Error};

use super::definition::Definition;
use super::manifests::{StateOptions, read_state};
use super::remark::{Cause, Remarks, Weight};
use super::state::State;
use super::whole::is_kubernetes_own;

/// Reads the base. A flaw in an old checkout is only a warning, since the change may be the one
/// that mends it. A flaw in an export keeps its weight, since the export is part of the new state.
pub(crate) fn read_base(
    paths: &[PathBuf],
    options: &StateOptions,
    remarks: &mut Remarks,
) -> Result<State, Error> {
    let mut made = Remarks::default();
    let base = read_state(paths, options, &mut made)?.state;
    let exported = base.definitions.iter().filter(|it| it.is_exported);
    let exports: HashSet<&Path> = exported.map(|it| &*it.location.file).collect();
    for mut remark in made.list {
        let file = &*remark.location.file;
        let is_named = paths.iter().any(|path| path == file);
        let is_of_checkout = match remark.cause {
            Cause::Unreadable(_) | Cause::Log => false,
            Cause::NoObject | Cause::EmptyFolder => file.is_dir(),
            _ if exports.contains(file) => false,
            // A file of its own that gave nothing may be an export that is broken.
            _ if is_named => base.definitions.iter().any(|it| *it.location.file == *file),
            _ => true,
        };
        if is_of_checkout && remark.weight == Weight::Warning {
            continue;
        }
        if is_of_checkout {
            remark.weight = Weight::Warning;
            remark.cause = Cause::InBase(remark.cause.into());
        }
        remarks.list.push(remark);
    }
    Ok(base)
}

impl State {
    /// The state that these definitions make of this one. They export the kinds `complete`.
    pub(super) fn succeeded_by(
        &self,
        definitions: Vec<Definition>,
        mut complete: Vec<Kind>,
        resources: Vec<ApiResource>,
        remarks: &mut Remarks,
    ) -> Result<Self, Error> {
        let objects = |is_chosen: fn(&Definition) -> bool| -> HashSet<&ObjectKey> {
            let chosen = definitions.iter().filter(|it| is_chosen(it));
            chosen.map(|it| &it.manifest.object).collect()
        };
        let defined = objects(|_| true);
        let exported_anew = objects(|it| it.is_exported);
        let mut deleted = HashSet::new();
        let mut implied = Vec::new();
        for old in self.definitions.iter().filter(|it| !it.is_exported) {
            let object = &old.manifest.object;
            if defined.contains(object) || is_kubernetes_own(object) || !deleted.insert(object) {
                continue;
            }
            // A binding dangles from a role only if that is known to be gone.
            if matches!(object.kind, Kind::Role | Kind::ClusterRole) {
                let role = object.clone();
                implied.push(Definition::implied(role, Content::Gone, &old.location));
            }
        }
        let namespaces = deleted.iter().filter(|it| it.kind == Kind::Namespace);
        let deleted_namespaces: HashSet<_> = namespaces.map(|it| &it.name).collect();
        let stays = |old: &&Definition| {
            let object = &old.manifest.object;
            old.is_exported
                && !complete.contains(&object.kind)
                && !exported_anew.contains(object)
                && !deleted.contains(object)
                && !deleted_namespaces.contains(&object.namespace)
        };
        let mut all: Vec<Definition> = self.definitions.iter().filter(stays).cloned().collect();
        all.extend(definitions);
        complete.retain(|kind| !self.complete.contains(kind));
        complete.extend(self.complete.iter().cloned());
        let resources = [self.resources.clone(), resources].concat();
        let mut state = Self::new(all, complete, resources, remarks)?;
        state.implied = implied;
        Ok(state)
    }
}
