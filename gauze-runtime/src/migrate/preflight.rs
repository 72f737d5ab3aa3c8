//! What a PostgreSQL database must be like before an app is looked for in it.

use crate::{
    db::session::Session, error::SetupError, query::statement::Backend,
    sql::ddl::postgres::describe_setup,
};

pub(super) async fn check(session: &Session) -> Result<(), SetupError> {
    if session.backend() != Backend::Postgres {
        return Ok(());
    }
    let row = session.query(describe_setup().into()).await?.pop();
    let row = row.ok_or_else(|| SetupError::new("PostgreSQL does not say how it is set up"))?;
    let (encoding, path, first, home): (String, String, Option<String>, Option<String>) =
        row.try_get_many_by_index()?;
    if encoding != "UTF8" {
        return Err(SetupError::new(format!(
            "the database's encoding is {encoding}, which cannot hold all text; create it with ENCODING 'UTF8'"
        )));
    }
    check_schema(&path, first.as_deref(), home.as_deref()).map_err(|problem| {
        SetupError::new(
            format!("the search_path is `{path}`, {problem}").replace(char::is_control, " "),
        )
    })
}

/// An app lives in the first schema of the path. PostgreSQL would pass over that if it is missing,
/// or has no app, and lead to another app's tables. `first` is the first schema that can be used,
/// and `home` the first that has an app.
fn check_schema(path: &str, first: Option<&str>, home: Option<&str>) -> Result<(), String> {
    const HOW: &str =
        "set it by `?options=-c%20search_path%3D…` in the URL, or by ALTER ROLE … SET";
    let create = "CREATE SCHEMA if it is missing, and GRANT USAGE ON SCHEMA to the role, with CREATE if it migrates";
    let Some(first) = first else {
        return Err(format!("and has no schema that exists and that this role may use; {create}"));
    };
    // The default path starts with `$user`, which is meant to be passed over.
    let normalized = |name: &str| name.trim().replace('"', "").to_lowercase();
    let named = path.split(',').find(|name| !name.contains("$user")).map(str::trim);
    let is_passed_over = |name: &&str| {
        let is_the_users = !path.split(',').any(|other| normalized(other) == normalized(first));
        normalized(name) != normalized(first) && !is_the_users
    };
    match (named.filter(is_passed_over), home.filter(|home| *home != first)) {
        (_, Some(home)) => Err(format!(
            "and the app that it leads to is in `{home}`, not in its first schema. To serve that app, use search_path={home},{first}. To make another in `{first}`, run `migrate` once with search_path={first}. Either way, {HOW}"
        )),
        (Some(missing), None) => Err(format!(
            "but `{missing}` does not exist or is closed to this role. To keep the app there, {create}. To keep it in `{first}`, use search_path={first}; {HOW}"
        )),
        (None, None) => Ok(()),
    }
}
