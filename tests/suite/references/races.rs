//! Two server processes on one database. Each race must end as if one side had run before the other.

use gauze::Agent;
use serde_json::json;

use super::{BOARDS, EDIT, FOLDERS, attempt, create, delete, numbers, put, update};
use crate::support::{Client, Project, Server, id, race, share, sql, unshare, uuid};

const ROUNDS: u32 = 20;

struct Pair {
    _servers: [Server; 2],
    project: Project,
    /// On different servers.
    owner: Client,
    owner_elsewhere: Client,
    editor: Client,
    trusted: Client,
}

impl Pair {
    fn new() -> Self {
        Self::of(BOARDS)
    }

    fn of(declarations: &str) -> Self {
        let project = Project::new(declarations);
        let servers = [(); 2].map(|()| project.serve(&[]));
        let user =
            |number, server: usize| servers[server].client(Some(Agent::new("user", uuid(number))));
        let (owner, owner_elsewhere, editor, trusted) =
            (user(1, 0), user(1, 1), user(2, 1), servers[0].client(None));
        Self { _servers: servers, project, owner, owner_elsewhere, editor, trusted }
    }

    /// The folders `top`, and under it `top + 1` and then `top + 2`.
    async fn chain(&self, top: u32) {
        put(&self.owner, "folder", top, &[]).await;
        for folder in top + 1..=top + 2 {
            put(&self.owner, "folder", folder, &[("parent", folder - 1)]).await;
        }
    }
}

#[tokio::test]
async fn a_trunk_that_loses_an_ancestor_keeps_nothing_by_sharing_with_itself_below() {
    let pair = Pair::new();
    let Pair { owner, editor, .. } = &pair;
    pair.chain(1).await;
    for round in 0..ROUNDS {
        owner.ids(&share(("folder", &id(1)), editor, r#"role: "trunk""#)).await;
        let (keep, revoke) = (
            share(("folder", &id(3)), editor, ""),
            unshare(("folder", &id(1)), editor, "below: true"),
        );
        let (kept, revoked) = race(round, attempt(editor, &keep), attempt(owner, &revoke)).await;
        assert_eq!(revoked, if kept == 1 { 2 } else { 1 }, "{kept}");
        assert_eq!(numbers(editor, "folder").await, [0; 0]);
    }
}

#[tokio::test]
async fn no_write_lands_after_the_revocation_on_an_ancestor() {
    let pair = Pair::new();
    let Pair { owner, editor, .. } = &pair;
    pair.chain(1).await;
    for round in 0..ROUNDS {
        owner.ids(&share(("folder", &id(1)), editor, EDIT)).await;
        // The revocation and a write after it are one transaction, so that write must be the last.
        let revoke = format!(
            "{} {{ id }} last: {}",
            unshare(("folder", &id(1)), editor, ""),
            update("folder", 3, json!({ "title": "owner" }))
        );
        race(
            round,
            attempt(editor, &update("folder", 3, json!({ "title": "editor" }))),
            attempt(owner, &revoke),
        )
        .await;
        assert_eq!(owner.titles("read_folder").await, json!(["1", "2", "owner"]));
    }
}

#[tokio::test]
async fn a_row_that_is_created_during_a_move_has_the_new_ancestors() {
    for pair in [BOARDS, FOLDERS].map(Pair::of) {
        let Pair { owner, owner_elsewhere, editor, .. } = &pair;
        pair.chain(1).await;
        put(owner, "folder", 4, &[]).await;
        owner.ids(&share(("folder", &id(4)), editor, "")).await;
        for round in 0..ROUNDS {
            let is_shown = round % 2 == 0;
            let shift = update("folder", 2, json!({ "parent": id(if is_shown { 4 } else { 1 }) }));
            let (_, moved) = race(
                round,
                owner_elsewhere.create("folder", json!({ "parent": id(3) })),
                attempt(owner, &shift),
            )
            .await;
            assert_eq!(
                (moved, editor.count("count_folder").await),
                (json!(1), if is_shown { u64::from(round) + 4 } else { 1 })
            );
        }
    }
}

#[tokio::test]
async fn a_create_against_a_cascade_leaves_nothing_behind() {
    for pair in [BOARDS, FOLDERS].map(Pair::of) {
        let Pair { owner, owner_elsewhere, trusted, project, .. } = &pair;
        for round in 0..ROUNDS {
            pair.chain(1).await;
            let (add, remove) = (create("folder", json!({ "parent": id(3) })), delete("folder", 1));
            let (added, deleted) =
                race(round, attempt(owner_elsewhere, &add), attempt(owner, &remove)).await;
            assert!(
                deleted == 1 && (added == 1 || added == json!(["FORBIDDEN", "parent"])),
                "{added} {deleted}"
            );
            assert_eq!(
                [trusted.count("count_folder").await, trusted.count("count_whitelist").await],
                [0, 0]
            );
        }
        assert_eq!(
            sql::texts(&project.scratch.url, "SELECT 'an entry' FROM __gauze_ancestors").await,
            [""; 0]
        );
    }
}

#[tokio::test]
async fn setting_a_reference_against_the_deletion_of_its_target_leaves_it_null() {
    let Pair { owner, editor, trusted, .. } = &Pair::new();
    put(editor, "board", 10, &[]).await;
    put(editor, "list", 20, &[("board", 10)]).await;
    put(editor, "card", 30, &[("list", 20)]).await;
    for round in 0..ROUNDS {
        owner.ids("create_user").await;
        let (assign, remove) =
            (update("card", 30, json!({ "assignee": id(1) })), delete("user", 1));
        let (assigned, deleted) =
            race(round, attempt(editor, &assign), attempt(trusted, &remove)).await;
        assert!(
            deleted == 1 && (assigned == 1 || assigned == json!(["FORBIDDEN", "assignee"])),
            "{assigned} {deleted}"
        );
        assert_eq!(editor.column("read_card", "assignee").await, json!([null]));
    }
}

#[tokio::test]
async fn of_two_moves_that_would_make_a_cycle_one_is_refused() {
    let pair = Pair::new();
    for round in 0..ROUNDS {
        let [left, right] = [100, 200].map(|first| first + 3 * round);
        pair.chain(left).await;
        pair.chain(right).await;
        let [one, other] = [(left, right), (right, left)]
            .map(|(top, under)| update("folder", top, json!({ "parent": id(under + 2) })));
        let (one, other) =
            race(round, attempt(&pair.owner, &one), attempt(&pair.owner_elsewhere, &other)).await;
        let mut outcomes = [one, other];
        outcomes.sort_by_key(ToString::to_string);
        assert_eq!(outcomes, [json!(1), json!(["BAD_INPUT", "parent"])]);
    }
}

#[tokio::test]
async fn two_moves_above_one_row_both_count() {
    let pair = Pair::new();
    let Pair { owner, owner_elsewhere, editor, .. } = &pair;
    for (folder, references) in
        [(1, &[][..]), (2, &[]), (3, &[]), (4, &[("parent", 2), ("also_in", 3)])]
    {
        put(owner, "folder", folder, references).await;
    }
    owner.ids(&share(("folder", &id(1)), editor, "")).await;
    for round in 0..ROUNDS {
        let parent = (round % 2 == 0).then(|| id(1));
        let [one, other] =
            [2, 3].map(|folder| update("folder", folder, json!({ "also_in": parent })));
        assert_eq!(
            race(round, attempt(owner, &one), attempt(owner_elsewhere, &other)).await,
            (json!(1), json!(1))
        );
        assert_eq!(editor.count("count_folder").await, if parent.is_some() { 4 } else { 1 });
    }
}
