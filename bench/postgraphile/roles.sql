-- One role for each way of writing a policy. Roles are the cluster's, so they may be there already.
DO $$ BEGIN
  CREATE ROLE by_exists;
  CREATE ROLE by_array;
EXCEPTION WHEN duplicate_object THEN
END $$;

CREATE FUNCTION current_agent() RETURNS uuid LANGUAGE sql STABLE
  AS $$ SELECT current_setting('jwt.claims.agent_id')::uuid $$;
