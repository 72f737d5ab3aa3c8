//! The floor's statements. `$1` is the caller, but in a create.

/// The statements, as one database runs them best.
pub struct Statements {
    pub by_id: &'static str,
    pub page: &'static str,
    pub count: &'static str,
    pub create: &'static str,
    pub update: &'static str,
    pub delete: &'static str,
    pub share: &'static str,
    pub unshare: &'static str,
    pub board: &'static str,
    // The rest read Gauze's own tables.
    pub stored_page: &'static str,
    pub through_groups: &'static str,
    pub through_groups_by_rank: &'static str,
    pub access_rows: &'static str,
    pub edges: &'static str,
}

/// The caller has this bit of the methods on the note `$2`, and meets what follows.
macro_rules! has {
    ($more:literal) => {
        concat!(
            "EXISTS (SELECT 1 FROM whitelist WHERE agent_id = $1 AND entity_type = 'note' \
             AND entity_id = $2 AND methods & ",
            $more,
            ")"
        )
    };
}

/// A tenth of the notes are had so. Walking their index is then quicker than merging 100 groups' grants.
macro_rules! through_groups {
    ($order:literal, $fence:literal) => {
        concat!(
            "SELECT id, created_at, title, body FROM note WHERE EXISTS (\
                SELECT 1 FROM __gauze_access AS a \
                WHERE a.entity_id = note.id AND a.entity_type = 'note' AND a.agent_type = 'team' AND a.bits & 2 <> 0 \
                  AND EXISTS (\
                    SELECT 1 FROM __gauze_access AS m WHERE m.agent_id = $1 AND m.agent_type = 'user' \
                      AND m.entity_type = 'team' AND m.entity_id = a.agent_id AND m.bits & 32 <> 0", $fence,
                ")", $fence,
            ") ORDER BY ", $order, " LIMIT 20"
        )
    };
}

macro_rules! edges {
    ($fence:literal) => {
        concat!(
            "SELECT gauze__relationship__to_id FROM __gauze_access AS a CROSS JOIN gauze__relationship \
             WHERE a.agent_id = $1 AND a.agent_type = 'user' AND a.entity_type = 'note' AND a.bits & 2 <> 0 \
               AND gauze__relationship__from_id = a.entity_id AND EXISTS (\
                SELECT 1 FROM __gauze_access AS b WHERE b.agent_id = $1 AND b.agent_type = 'user' \
                  AND b.entity_type = 'note' AND b.entity_id = gauze__relationship__to_id AND b.bits & 2 <> 0", $fence,
            ") ORDER BY gauze__relationship__created_at, gauze__relationship__id LIMIT 20"
        )
    };
}

pub const POSTGRES: Statements = Statements {
    by_id: "SELECT n.id, n.created_at, title, body FROM whitelist JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = $1 AND entity_type = 'note' AND methods & 2 <> 0 AND entity_id = $2",
    page: "SELECT id, created_at, title, body FROM note WHERE id = ANY (ARRAY(SELECT entity_id FROM whitelist \
        WHERE agent_id = $1 AND entity_type = 'note' AND methods & 2 <> 0 ORDER BY entity_id LIMIT 20)) ORDER BY id",
    count: "SELECT count(*) FROM whitelist JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = $1 AND entity_type = 'note' AND methods & 2 <> 0",
    create: "WITH owner AS (INSERT INTO whitelist VALUES ($1, $2, $5, 'note', $1, 'root', 31)) \
        INSERT INTO note VALUES ($1, $2, $3, $4) RETURNING id, created_at, title, body",
    update: concat!(
        "UPDATE note SET title = $3, body = $4 WHERE id = $2 AND ",
        has!("4 <> 0"),
        " RETURNING id, created_at, title, body"
    ),
    delete: concat!(
        "WITH gone AS (DELETE FROM note WHERE id = $2 AND ",
        has!("8 <> 0"),
        " RETURNING id), \
         grants AS (DELETE FROM whitelist WHERE entity_id = (SELECT id FROM gone)) SELECT id FROM gone"
    ),
    share: concat!(
        "INSERT INTO whitelist SELECT $4, $5, $3, 'note', $2, 'leaf', 2 WHERE ",
        has!("2 <> 0 AND role = 'root'"),
        " RETURNING id"
    ),
    unshare: concat!(
        "DELETE FROM whitelist WHERE agent_id = $3 AND entity_type = 'note' AND entity_id = $2 AND role <> 'root' AND ",
        has!("2 <> 0 AND role = 'root'"),
        " RETURNING id"
    ),
    board: "SELECT b.title, l.id, l.title, c.id, c.title, p.id, p.name \
        FROM member AS m JOIN board AS b ON b.id = m.board_id JOIN list AS l ON l.board_id = b.id \
        LEFT JOIN card AS c ON c.list_id = l.id LEFT JOIN person AS p ON p.id = c.assignee_id \
        WHERE m.agent_id = $1 AND m.board_id = $2 ORDER BY l.id, c.id",
    stored_page: "SELECT id, created_at, title, body FROM note WHERE id = ANY (ARRAY(SELECT entity_id FROM __gauze_access \
        WHERE agent_id = $1 AND agent_type = 'user' AND entity_type = 'note' AND bits & 2 <> 0 \
        ORDER BY entity_id LIMIT (SELECT 20))) ORDER BY id",
    through_groups: through_groups!("id", " OFFSET 0"),
    through_groups_by_rank: through_groups!("rank NULLS FIRST, id", " OFFSET 0"),
    access_rows: "SELECT entity_id FROM __gauze_access WHERE agent_id = $1 AND agent_type = 'user' \
        ORDER BY created_at, id LIMIT 20",
    edges: edges!(" OFFSET 0"),
};

/// Without the `+`, SQLite would prepare a query anew for each value. A statement can write only one
/// table, so triggers store the owner from `created_by`, and delete a note's grants.
pub const SQLITE: Statements = Statements {
    by_id: "SELECT n.id, n.created_at, title, body FROM whitelist CROSS JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = +$1 AND entity_type = 'note' AND methods & 2 <> 0 AND entity_id = +$2",
    page: "SELECT n.id, n.created_at, title, body FROM whitelist CROSS JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = +$1 AND entity_type = 'note' AND methods & 2 <> 0 ORDER BY entity_id LIMIT 20",
    count: "SELECT count(*) FROM whitelist CROSS JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = +$1 AND entity_type = 'note' AND methods & 2 <> 0",
    create: "INSERT INTO note VALUES ($1, $2, $3, $4, $5) RETURNING id, created_at, title, body",
    delete: concat!("DELETE FROM note WHERE id = $2 AND ", has!("8 <> 0"), " RETURNING id"),
    stored_page: "SELECT n.id, n.created_at, title, body FROM __gauze_access CROSS JOIN note AS n ON n.id = entity_id \
        WHERE agent_id = +$1 AND agent_type = 'user' AND entity_type = 'note' AND bits & 2 <> 0 ORDER BY entity_id LIMIT 20",
    through_groups: through_groups!("id", " LIMIT 1"),
    through_groups_by_rank: through_groups!("rank, id", " LIMIT 1"),
    edges: edges!(" LIMIT 1"),
    ..POSTGRES
};
