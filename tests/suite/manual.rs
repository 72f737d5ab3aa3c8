//! The examples and links of the README and of every page in `docs/`.
//!
//! | block | what is done with it |
//! |---|---|
//! | `toml` with `[app]` or `[entities…` | loaded; later operations run on a new database of it |
//! | `toml continued` | added to the page's earlier such blocks; the server starts again on the same database |
//! | `toml`, starting `# has mistakes` | refused, with the report in the next block |
//! | `graphql` | run in page order as its first line says: `# as user 1`, `# as trusted`, `# as anonymous` |
//! | the same, with `on 2030-03-01` after the caller | access rows expire by that date from here on |
//! | `graphql`, starting `# as the session <name>` | run in the system realm, with that token |
//! | `graphql`, starting `# to /environment/graphql` | run there; `, as the session <name>` may follow. `<mailed code>` is that of the next reset |
//! | `json` right after that | the whole response, or a subscription's first, where `"…"` is any string; without it, no errors |
//! | the same, with a new `"<name>"` | any string, which takes the place of `<name>` in later blocks |
//! | `js`, `nginx`, and curl's subscription | run by `clients/live.test.js` |
//! | `rust`, `rust,no_run` | a doctest, so `src/lib.rs` must include the page |
//! | `rs` | an excerpt, which rustdoc passes over; it must stand in a file of `examples/` |
//! | `ts`, `tsx`, `graphql excerpt` | likewise, in the boards app, which `clients/boards.test.js` runs |

use std::{
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::{Arc, Mutex},
};

use gauze::{App, DateTime, Gauze, accounts::MailKind};
use serde_json::Value;

use crate::support::{Client, Inbox, Project, World};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(root().join(path)).unwrap()
}

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(root().join(folder)).unwrap();
    let paths = entries.map(|entry| Path::new(folder).join(entry.unwrap().file_name()));
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

fn pages() -> Vec<PathBuf> {
    let folders = ["docs", "docs/recipes", "examples", "examples/boards"];
    folders.into_iter().flat_map(|folder| files(folder, "md")).chain(["README.md".into()]).collect()
}

/// The language and the text of each fenced block.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    let fenced = page.split("\n```").skip(1).step_by(2);
    fenced.map(|block| block.split_once('\n').unwrap()).collect()
}

/// A page's app on its database, and what its examples have established so far.
struct Reader {
    world: World,
    now: Arc<Mutex<DateTime>>,
    inbox: Inbox,
    /// The string that each `<name>` stands for.
    names: HashMap<String, String>,
}

impl Reader {
    async fn of(app: App) -> Self {
        let (now, inbox) = (Arc::new(Mutex::new(DateTime::UNIX_EPOCH)), Inbox::default());
        let world = World::of(Self::set_up(app, Arc::clone(&now), &inbox)).await;
        Self { world, now, inbox, names: HashMap::new() }
    }

    fn set_up(app: App, now: Arc<Mutex<DateTime>>, inbox: &Inbox) -> App {
        app.with_clock(move || *now.lock().unwrap()).with_mail(inbox.options())
    }

    async fn restart(&mut self, app: App) {
        let app = Self::set_up(app, Arc::clone(&self.now), &self.inbox);
        let gauze = Gauze::connect(app, &self.world.scratch.url).await.unwrap();
        self.world.serve(gauze).await;
    }

    async fn send(&mut self, operation: &str) -> Value {
        if operation.contains("<mailed code>") {
            let code = self.inbox.code(MailKind::ResetPassword).await;
            self.names.insert("<mailed code>".to_owned(), code);
        }
        let mut heading = operation.lines().next().unwrap();
        if let Some((caller, date)) = heading.split_once(" on ") {
            *self.now.lock().unwrap() = format!("{date}T00:00:00Z").parse().unwrap();
            heading = caller;
        }
        let fill = |text: String, (name, value): (&String, &String)| text.replace(name, value);
        let (caller, document) =
            (self.caller(heading), self.names.iter().fold(operation.to_owned(), fill));
        match document.contains("\nsubscription") {
            true => caller.events(&document).await.next().await,
            false => caller.send(&document).await,
        }
    }

    fn caller(&self, heading: &str) -> Client {
        match heading.split(' ').collect::<Vec<_>>()[..] {
            ["#", "as", "trusted"] => self.world.trusted.clone(),
            ["#", "as", "anonymous"] => self.world.anonymous(),
            ["#", "to", "/environment/graphql"] => self.world.visitor(),
            ["#", "to", "/environment/graphql,", "as", "the", "session", name] => {
                self.world.visitor().with_token(&self.names[name])
            }
            ["#", "as", "the", "session", name] => {
                self.world.anonymous().with_token(&self.names[name])
            }
            ["#", "as", kind, number] => self.world.agent(kind, number.parse().unwrap()),
            _ => panic!("name the caller in the first line, as in `# as user 1`: {heading}"),
        }
    }

    fn fits(&mut self, shown: &Value, actual: &Value) -> bool {
        match (shown, actual) {
            (Value::String(shown), Value::String(_)) if shown == "…" => true,
            (Value::String(name), Value::String(actual))
                if name.starts_with('<') && name.ends_with('>') =>
            {
                self.names.entry(name.clone()).or_insert_with(|| actual.clone()) == actual
            }
            (Value::Array(shown), Value::Array(actual)) => {
                shown.len() == actual.len()
                    && shown.iter().zip(actual).all(|(a, b)| self.fits(a, b))
            }
            (Value::Object(shown), Value::Object(actual)) => {
                shown.keys().eq(actual.keys())
                    && shown.values().zip(actual.values()).all(|(a, b)| self.fits(a, b))
            }
            _ => shown == actual,
        }
    }
}

#[tokio::test]
async fn declarations_load_and_operations_answer_as_shown() {
    let (mut declarations, mut operations) = (0, 0);
    for path in pages() {
        let page = read(&path);
        let mut app = App::from_toml(&read("entities.toml")).unwrap();
        let (mut reader, mut continued) = (None::<Reader>, String::new());
        let mut blocks = blocks(&page).into_iter().peekable();
        while let Some((language, text)) = blocks.next() {
            let place = format!("{}:\n{text}\n", path.display());
            match language {
                "toml" if text.starts_with("# has mistakes") => {
                    let report = App::from_toml(text).expect_err(&place).to_string();
                    assert!(blocks.next().unwrap().1 == report.trim_end(), "{place}{report}");
                }
                "toml" if text.contains("[app]") || text.contains("[entities") => {
                    app = App::from_toml(text).expect(&place);
                    reader = None;
                    declarations += 1;
                }
                "toml continued" => {
                    continued += &format!("{text}\n");
                    app = App::from_toml(&continued).expect(&place);
                    if let Some(reader) = &mut reader {
                        reader.restart(app.clone()).await;
                    }
                }
                "graphql" => {
                    let reader = match &mut reader {
                        Some(reader) => reader,
                        None => reader.insert(Reader::of(app.clone()).await),
                    };
                    let response = reader.send(text).await;
                    let is_right = match blocks.next_if(|(language, _)| *language == "json") {
                        Some((_, shown)) => {
                            reader.fits(&serde_json::from_str(shown).expect(&place), &response)
                        }
                        None => response.get("errors").is_none(),
                    };
                    assert!(is_right, "{place}answered {response}");
                    operations += 1;
                }
                _ => {}
            }
        }
    }
    assert!(declarations > 0 && operations > 0, "no examples were found");
}

#[test]
fn the_tutorial_builds_the_boards_apps_file() {
    let declared = |text: &str| {
        let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        Vec::from_iter(lines.map(str::to_owned))
    };
    let page = read("docs/boards.md");
    let steps = blocks(&page).into_iter().filter(|(language, _)| *language == "toml continued");
    let built = Vec::from_iter(steps.flat_map(|(_, text)| declared(text)));
    assert_eq!(built, declared(&read("examples/boards/entities.toml")));
}

#[test]
fn the_tutorials_shell_function_sends_its_examples() {
    if lacks_curl() {
        return;
    }
    let page = read("docs/boards.md");
    let of = |wanted| blocks(&page).into_iter().filter(move |(language, _)| *language == wanted);
    let [function, sign_up, read_users] =
        [of("sh").nth(1), of("graphql").next(), of("graphql").nth(3)].map(|block| block.unwrap().1);
    let project = Project::new(&read("examples/boards/entities.toml"));
    let server = project.serve(&[]);
    let send = |arguments: &str, operation: &str| {
        let function = function.replace("127.0.0.1:4000", &server.address);
        let script = format!("{function}\nsend {arguments} <<'END'\n{operation}\nEND");
        let ran =
            Project::finish(Command::new("sh").args(["-ec", &script]).env("no_proxy", "127.0.0.1"));
        serde_json::from_str::<Value>(&ran.out).unwrap()["data"].take()
    };
    let token = send("environment", sign_up)["sign_up"]["token"].take();
    let users = send(&format!("system {}", token.as_str().unwrap()), read_users);
    assert_eq!(users["read_user"][0]["attributes"]["name"], "Owner");
}

/// `cargo test` must pass with nothing but Rust installed. `.ci/run` installs curl.
fn lacks_curl() -> bool {
    let lacks = Command::new("curl").arg("--version").output().is_err();
    if lacks {
        assert!(std::env::var_os("CI").is_none(), "in CI the walk-through must run");
        eprintln!("the walk-through was not run: it needs curl");
    }
    lacks
}

#[test]
fn the_sample_migration_prints_what_it_shows() {
    let page = read("docs/migrations.md");
    let [("toml", before), ("toml", after), ("text", shown)] = blocks(&page)[..] else {
        panic!("the page has the old declarations, the new ones and the output");
    };
    let project = Project::new(before);
    project.run(&["migrate"]);
    project.write("entities.toml", after);
    // The SQL, which is indented, is shown for SQLite.
    let is_compared = |line: &&str| !(project.scratch.is_postgres() && line.starts_with(' '));
    let lines = |text: &str| text.lines().filter(is_compared).collect::<Vec<_>>().join("\n");
    assert_eq!(lines(&project.run(&["migrate", "--dry-run"]).out), lines(shown));
}

/// `.ci/install` covers the section's first block, which installs the binary.
#[test]
fn the_readmes_own_api_has_two_people_share_a_note_that_stays_through_a_migration() {
    let readme = read("README.md");
    let section =
        |title| blocks(readme.split("\n## ").find(|part| part.starts_with(title)).unwrap());
    let gql = section("Share a row")[0].1.split_inclusive("\n}\n").next().unwrap();
    let [_, ("sh", invite), ("sh", change), ("sh", read_again)] = section("Your own API")[..]
    else {
        panic!("the section installs, invites, changes the declarations and reads");
    };
    if lacks_curl() {
        return;
    }

    let project = Project::new("");
    fs::remove_file(project.path("entities.toml")).unwrap();
    assert_eq!(project.run(&["init"]).code, 0);
    // The second shell goes on where the first left off, though the server has another port by then.
    let paste = |lines: &str| {
        let (server, gauze) = (project.serve(&[]), project.command(&[]));
        let url = format!("URL=http://{}/system/graphql", server.address);
        let lines = lines.replace("127.0.0.1:4000", &server.address);
        let script = format!("gauze() {{ \"$PROGRAM\" \"$@\"; }}\n{gql}{url}\n{lines}");
        let mut shell = Command::new("sh");
        shell.args(["-ec", &script]).current_dir(project.path(""));
        shell.envs(gauze.get_envs().filter_map(|(name, value)| Some((name, value?))));
        // curl would otherwise hand the requests to any proxy that the environment names.
        shell.env("PROGRAM", gauze.get_program()).env("no_proxy", "127.0.0.1");
        let ran = Project::finish(&mut shell);
        assert!(ran.code == 0 && !ran.out.contains("errors"), "{ran:?}");
        ran.out
    };
    assert!(paste(&format!("{invite}\n{change}\necho $GUEST > guest")).contains("`note.pinned`"));
    let printed = paste(&format!("GUEST=$(cat guest)\n{read_again}"));
    assert_eq!(printed.trim_end(), read_again.rsplit("# ").next().unwrap());
}

#[test]
fn every_block_of_code_is_a_doctest_or_an_excerpt_of_an_example() {
    let unindented = |code: &str| code.lines().map(str::trim).collect::<Vec<_>>().join("\n");
    let sources = [
        files("examples", "rs"),
        files("examples/boards", "ts"),
        files("examples/boards/src", "ts"),
        files("examples/boards/src", "tsx"),
        files("examples/boards/src/graphql", "graphql"),
    ];
    let examples = unindented(&sources.iter().flatten().map(read).collect::<String>());
    let doctests = read("tests/src/lib.rs");
    let mut found = 0;
    for path in pages() {
        for (language, code) in blocks(&read(&path)) {
            if ["rs", "ts", "tsx", "graphql excerpt"].contains(&language) {
                assert!(examples.contains(&unindented(code)), "{path:?} misquotes:\n{code}");
            } else if language.starts_with("rust") {
                let name = format!("/{}\")", path.file_name().unwrap().display());
                assert!(doctests.contains(&name), "include {path:?} in tests/src/lib.rs");
                found += 1;
            }
        }
    }
    assert!(found > 0, "no examples were found");
}

fn prose(page: &str) -> String {
    page.split("\n```").step_by(2).collect()
}

/// The anchor of each heading, as GitHub makes them.
fn anchors(page: &str) -> Vec<String> {
    let anchor = |line: &str| {
        let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn relative_links_lead_to_files_and_headings() {
    let (mut found, mut broken) = (0, Vec::new());
    for path in pages() {
        let prose = prose(&read(&path));
        let links = prose.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let leads_there = root().join(&target).exists()
                && (anchor.is_empty() || anchors(&read(&target)).iter().any(|own| own == anchor));
            if !leads_there {
                broken.push(format!("{}: {link}", path.display()));
            }
            found += 1;
        }
    }
    assert!(found > 0 && broken.is_empty(), "{broken:#?}");
}
