//! Which table holds which kind, and what the kind is called there.

use tenantwatch_audit::Kind;
use tenantwatch_crds::Watch;
use tenantwatch_tla::{Error, Program, TableId, TableKind};

use crate::kinds::DeclaredKind;

#[derive(Clone, Debug)]
pub struct KindTable {
    pub declared: DeclaredKind,
    pub table: TableId,
    /// The variable's name. A watch's differs from what its rules write, so that it cannot clash
    /// with a name that a later specification brings.
    pub variable: String,
    /// The kind in alerts and exceptions: with its group, where its name alone is another's.
    pub label: String,
    /// The kind in the table `complete`.
    pub identity: String,
}

/// Declares the watches' tables, and gives every kind's.
pub fn declare(program: &mut Program, watches: &[Watch]) -> Result<Vec<KindTable>, Error> {
    let mut tables = Vec::new();
    for declared in DeclaredKind::built_in() {
        tables.extend(program.table(&declared.table).map(|table| KindTable {
            table,
            variable: declared.table.clone(),
            label: declared.kind.name().into(),
            identity: declared.kind.name().into(),
            declared,
        }));
    }
    let watched: Vec<DeclaredKind> = watches.iter().map(DeclaredKind::of_watch).collect();
    for declared in &watched {
        let same = (tables.iter_mut()).find(|known| known.declared.kind == declared.kind);
        if let Some(known) = same {
            known.declared.widen(declared);
            program.alias(&declared.table, &known.variable);
            continue;
        }
        let variable = format!("Watched_{}", declared.table);
        let table = program.declare(&variable, TableKind::Function)?;
        program.alias(&declared.table, &variable);
        // A kind that a later release declares must not rename a watch's in alerts and exceptions.
        let modelled = tables.iter().map(|known| &known.declared);
        let modelled = modelled.filter(|known| !matches!(known.kind, Kind::Other(_)));
        let mut others = modelled.chain(&watched);
        let is_ambiguous = others.any(|other| is_mistakable(declared, other));
        tables.push(KindTable {
            table,
            variable,
            label: if is_ambiguous {
                qualified(declared)
            } else {
                declared.kind.name().into()
            },
            identity: qualified(declared),
            declared: declared.clone(),
        });
    }
    Ok(tables)
}

/// The kinds that are keyed by name alone are told by their label, so none may share theirs.
fn is_mistakable(declared: &DeclaredKind, other: &DeclaredKind) -> bool {
    let is_watch = matches!(other.kind, Kind::Other(_));
    other.kind.name() == declared.kind.name()
        && (other.group != declared.group || (!is_watch && other.kind.is_cluster_scoped()))
}

fn qualified(declared: &DeclaredKind) -> String {
    let group = Some(&*declared.group).filter(|group| !group.is_empty());
    format!("{}.{}", declared.kind.name(), group.unwrap_or("core"))
}
