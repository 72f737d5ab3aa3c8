//! Matching each declared entity or field with the stored one that it was, through renames.

use gauze_model::{Entity, Field, FieldType, MANAGED_FIELDS};
use serde_json::Value as Json;

/// A name, and the `renamed_from` beside it.
pub(super) type Names<'a> = (&'a str, Option<&'a str>);

/// For each of `declared`, its position in `stored`, unless it is new.
///
/// A `renamed_from` that is stored with the name has been followed before, and is not followed again:
/// the former name may by now belong to something else.
pub(super) fn match_names(stored: &[Names<'_>], declared: &[Names<'_>]) -> Vec<Option<usize>> {
    let named = |name: &str| stored.iter().position(|(own, _)| *own == name);
    let renames: Vec<_> = declared
        .iter()
        .map(|names| names.1.filter(|_| !stored.contains(names)).and_then(named))
        .collect();
    let kept = |name| named(name).filter(|position| !renames.contains(&Some(*position)));
    declared
        .iter()
        .zip(&renames)
        .map(|((name, _), renamed)| renamed.or_else(|| kept(name)))
        .collect()
}

/// For each field of `new`, its position in `old`, unless it is new.
pub(super) fn old_positions(old: &Entity, new: &Entity) -> Vec<Option<usize>> {
    fn names(entity: &Entity) -> Vec<Names<'_>> {
        entity
            .declared_fields()
            .map(|(_, field)| (&*field.name, field.renamed_from.as_deref()))
            .collect()
    }
    let managed = MANAGED_FIELDS.len();
    let declared =
        match_names(&names(old), &names(new)).into_iter().map(|position| Some(position? + managed));
    (0..managed).map(Some).chain(declared).collect()
}

/// The `renamed_values` that are yet to be followed, each with the old name first. As with
/// `renamed_from`, one that is stored has been followed before.
pub(super) fn pending_value_renames(old: &Field, new: &Field) -> Vec<[String; 2]> {
    let can_be_stored = |value: &String| match &old.ty {
        FieldType::Enum(stored) => stored.contains(value),
        other => other.is_text(),
    };
    let pending = (new.renamed_values.iter())
        .filter(|(to, from)| can_be_stored(from) && old.renamed_values.get(*to) != Some(from));
    pending.map(|(to, from)| [from.clone(), to.clone()]).collect()
}

/// Renames, each from a name to another, in an order in which none is onto a name that is taken.
pub(super) fn without_collisions(mut renames: Vec<[String; 2]>) -> Vec<[String; 2]> {
    renames.retain(|[from, to]| from != to);
    // SQLite does not tell names apart by letter case.
    let is_taken = |name: &String| renames.iter().any(|[from, _]| from.eq_ignore_ascii_case(name));
    if !renames.iter().any(|[_, to]| is_taken(to)) {
        return renames;
    }
    let via_temporary = |(number, [from, to]): (usize, [String; 2])| {
        let temporary = format!("__gauze_moving_{number}");
        ([from, temporary.clone()], [temporary, to])
    };
    let (away, back): (Vec<_>, Vec<_>) = renames.into_iter().enumerate().map(via_temporary).unzip();
    [away, back].concat()
}

/// The canonical declarations with each rename that is stored but has left the file. Should
/// it come back, as when a commit is reverted, it is then not followed a second time.
pub(super) fn with_past_renames(mut declared: Json, stored: &Json) -> Json {
    fn carry_over(declared: &mut Json, stored: &Json) {
        for (name, item) in declared.as_object_mut().into_iter().flatten() {
            let former = item["renamed_from"].as_str().filter(|_| stored.get(name).is_none());
            let stored = &stored[former.unwrap_or(name)];
            if item.get("renamed_from").is_none() && !stored["renamed_from"].is_null() {
                item["renamed_from"] = stored["renamed_from"].clone();
            }
            for (new, old) in stored["renamed_values"].as_object().into_iter().flatten() {
                let is_value =
                    item["values"].as_array().is_some_and(|it| it.contains(&new.as_str().into()));
                if is_value && item["renamed_values"][new].is_null() {
                    item["renamed_values"][new] = old.clone();
                }
            }
            item.get_mut("fields")
                .into_iter()
                .for_each(|fields| carry_over(fields, &stored["fields"]));
        }
    }
    carry_over(&mut declared["entities"], &stored["entities"]);
    declared
}
