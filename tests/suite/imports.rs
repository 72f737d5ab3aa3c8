//! The runtime's layers, as `docs/architecture.md` describes them.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use proc_macro2::{TokenStream, TokenTree};
use syn::{Item, UseTree};

/// Each layer may import those below it. Names in one line are one layer, and may import each other.
const LAYERS: &[&[&str]] = &[
    &["cli"],
    &["http"],
    &["instance", "maintenance"],
    &["app"],
    &["graphql"],
    &["accounts"],
    &["typed"],
    &["realm"],
    &["live"],
    &["migrate"],
    &["exec"],
    &["sql"],
    &["plan"],
    &["db"],
    &["query"],
    &[
        "access",
        "agent",
        "client_address",
        "clock",
        "config",
        "error",
        "fair_semaphore",
        "json",
        "limits",
        "mutex",
        "random_code",
    ],
];

/// What a folder must not import, although it lies below or outside the crate.
const FORBIDDEN: &[(&str, &[&str])] = &[
    // The rules run nothing.
    (
        "realm::system",
        &["realm::database", "live", "migrate", "exec", "sql", "plan", "db", "tokio", "sea_orm"],
    ),
    ("realm::database", &["realm::system"]),
    // Only `exec` and `migrate` put statements together.
    ("realm", &["sql", "plan"]),
    ("live", &["sql", "plan"]),
    ("typed", &["exec", "sql", "plan"]),
    ("accounts", &["sql", "plan"]),
    ("graphql", &["exec", "sql", "plan"]),
    ("http", &["exec", "sql", "plan"]),
    // No I/O, and for `sql` no values either.
    (
        "sql",
        &[
            "db",
            "tokio",
            "sea_orm",
            "gauze_model::Value",
            "uuid",
            "chrono",
            "agent",
            "plan::planner",
            "query::filter",
            "query::operation",
            "query::pattern",
            "query::predicate",
            "query::row_set",
            "query::statement::Argument",
            "query::statement::Statement",
        ],
    ),
    ("plan", &["db", "tokio", "sea_orm"]),
    ("query", &["tokio", "sea_orm"]),
];

/// A module's file, and every path that it names. Those within the crate start at its root.
#[derive(Default)]
struct Module {
    paths: BTreeSet<String>,
    strings: Vec<String>,
}

type Modules = BTreeMap<String, Module>;

fn runtime() -> Modules {
    let mut modules = Modules::new();
    read_folder(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("../gauze-runtime/src"),
        &[],
        &mut modules,
    );
    assert!(modules["exec::read"].paths.contains("sql::select::rows"), "paths are not resolved");
    modules
}

fn read_folder(folder: &Path, parents: &[String], modules: &mut Modules) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let mut name =
            [parents, &[path.file_stem().unwrap().to_str().unwrap().to_owned()]].concat();
        if path.is_dir() {
            read_folder(&path, &name, modules);
        } else if path.extension().is_some_and(|found| found == "rs")
            && name != ["lib"]
            && name != ["main"]
        {
            name.pop_if(|last| last == "mod");
            modules.insert(name.join("::"), read_module(&fs::read_to_string(path).unwrap(), &name));
        }
    }
}

fn read_module(source: &str, name: &[String]) -> Module {
    let (mut in_scope, mut paths) = (BTreeMap::new(), Vec::new());
    for item in syn::parse_file(source).unwrap().items {
        match item {
            Item::Use(item) => flatten(&item.tree, Vec::new(), &mut |local, path| {
                in_scope.insert(local, path.clone());
                paths.push(path);
            }),
            Item::Mod(child) => {
                _ = in_scope
                    .insert(child.ident.to_string(), vec!["self".into(), child.ident.to_string()])
            }
            _ => {}
        }
    }
    let (mut module, mut inline) = (Module::default(), Vec::new());
    scan(source.parse().unwrap(), &mut inline, &mut module.strings);
    let expand = |path: Vec<String>| match in_scope.get(&path[0]) {
        Some(full) => [full, &path[1..]].concat(),
        None => path,
    };
    paths.extend(inline.into_iter().map(expand));
    module.paths = paths.iter().map(|path| absolute(name, path)).collect();
    module
}

fn flatten(tree: &UseTree, mut path: Vec<String>, found: &mut impl FnMut(String, Vec<String>)) {
    let (name, local) = match tree {
        UseTree::Path(step) => {
            path.push(step.ident.to_string());
            return flatten(&step.tree, path, found);
        }
        UseTree::Group(group) => {
            return group.items.iter().for_each(|tree| flatten(tree, path.clone(), found));
        }
        UseTree::Glob(_) => panic!("a glob would hide what is imported from {path:?}"),
        UseTree::Name(name) => (&name.ident, None),
        UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.to_string())),
    };
    path.extend((name != "self").then(|| name.to_string()));
    found(local.unwrap_or_else(|| path.last().unwrap().clone()), path);
}

/// Finds each `a::b` and each string outside imports, attributes and visibilities. It goes by
/// tokens, so that it sees into macros.
fn scan(tokens: TokenStream, paths: &mut Vec<Vec<String>>, strings: &mut Vec<String>) {
    let is = |token: &TokenTree, mark: char| matches!(token, TokenTree::Punct(found) if found.as_char() == mark);
    let is_group = |token: &TokenTree| matches!(token, TokenTree::Group(_));
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        match token {
            TokenTree::Ident(word) if word == "use" => {
                _ = tokens.find(|token| is(token, ';') || is(token, '>'))
            }
            TokenTree::Ident(word) if word == "pub" => _ = tokens.next_if(is_group),
            TokenTree::Ident(first) => {
                let mut path = vec![first.to_string()];
                while tokens
                    .next_if(|token| is(token, ':'))
                    .and_then(|_| tokens.next_if(|token| is(token, ':')))
                    .is_some()
                {
                    path.extend(
                        tokens
                            .next_if(|token| matches!(token, TokenTree::Ident(_)))
                            .map(|word| word.to_string()),
                    );
                }
                paths.extend((path.len() > 1).then_some(path));
            }
            TokenTree::Punct(mark) if mark.as_char() == '#' => {
                tokens.next_if(|token| is(token, '!'));
                tokens.next_if(is_group);
            }
            // What a macro's output names is resolved in the crate that uses the macro.
            TokenTree::Punct(mark) if mark.as_char() == '$' => {
                _ = tokens.next_if(|token| !is_group(token))
            }
            TokenTree::Punct(_) => {}
            TokenTree::Literal(literal) => strings.push(literal.to_string()),
            TokenTree::Group(group) => scan(group.stream(), paths, strings),
        }
    }
}

/// A name that is reached through the crate's root keeps `crate::` in front.
fn absolute(module: &[String], path: &[String]) -> String {
    let ups = path.iter().take_while(|step| *step == "super").count();
    match path[0].as_str() {
        "crate" if layer_of(&path[1]).is_some() => path[1..].join("::"),
        "self" => [module, &path[1..]].concat().join("::"),
        "super" => [&module[..module.len() - ups], &path[ups..]].concat().join("::"),
        _ => path.join("::"),
    }
}

fn layer_of(path: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.iter().any(|name| is_within(path, name)))
}

fn is_within(path: &str, module: &str) -> bool {
    path.strip_prefix(module).is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
}

#[test]
fn a_folder_imports_only_from_those_below_it() {
    let mut faults = Vec::new();
    for (name, module) in runtime() {
        let layer = layer_of(&name).unwrap_or_else(|| panic!("give `{name}` a layer"));
        let forbidden = FORBIDDEN.iter().filter(|(folder, _)| is_within(&name, folder));
        let forbidden = Vec::from_iter(forbidden.flat_map(|(_, paths)| *paths));
        for path in &module.paths {
            let is_above =
                is_within(path, "crate") || layer_of(path).is_some_and(|other| other < layer);
            if is_above || forbidden.iter().any(|closed| is_within(path, closed)) {
                faults.push(format!("{name} uses {path}"));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let modules = runtime();
    let file_of =
        |path: &str| modules.keys().rfind(|name| is_within(path, name)).map(String::as_str);
    let mut imports: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
    for (name, module) in &modules {
        let others =
            module.paths.iter().filter_map(|path| file_of(path)).filter(|other| other != name);
        imports.insert(name, others.collect());
    }
    // A file that imports none of the rest, or that none of them imports, is in no circle.
    loop {
        let before = imports.clone();
        imports.retain(|name, others| {
            others.retain(|other| before.contains_key(other));
            !others.is_empty() && before.values().any(|theirs| theirs.contains(name))
        });
        if imports == before {
            break;
        }
    }
    assert!(imports.is_empty(), "{imports:#?}");
}

#[test]
fn statements_are_written_in_one_folder() {
    let is_sql = |text: &&String| {
        ["SELECT ", "INSERT ", "UPDATE ", "DELETE FROM", " WHERE ", "ALTER TABLE"]
            .iter()
            .any(|start| text.contains(start))
    };
    let modules = runtime();
    assert!(modules["sql::write"].strings.iter().any(|text| is_sql(&text)));
    // `db` sets its connections up itself.
    for (name, module) in
        modules.iter().filter(|(name, _)| !is_within(name, "sql") && !is_within(name, "db"))
    {
        assert_eq!(module.strings.iter().find(is_sql), None, "in {name}");
    }
}
