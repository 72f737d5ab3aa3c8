GRANT SELECT ON note, whitelist TO by_exists, by_array;
ALTER TABLE note ENABLE ROW LEVEL SECURITY;

CREATE POLICY by_exists ON note FOR SELECT TO by_exists USING (EXISTS (
  SELECT FROM whitelist
  WHERE agent_id = (SELECT current_agent()) AND entity_type = 'note' AND entity_id = note.id AND methods & 2 <> 0
));

CREATE POLICY by_array ON note FOR SELECT TO by_array USING (id = ANY (ARRAY(
  SELECT entity_id FROM whitelist
  WHERE agent_id = (SELECT current_agent()) AND entity_type = 'note' AND methods & 2 <> 0
)));

-- A plain insert could not return its row, which passes the policy only once it has its owner.
CREATE FUNCTION add_note(title text, body text) RETURNS note LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE made note;
BEGIN
  INSERT INTO note VALUES (gen_random_uuid(), now(), title, body, current_agent()) RETURNING * INTO made;
  RETURN made;
END $$;
