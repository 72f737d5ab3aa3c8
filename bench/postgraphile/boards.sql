GRANT SELECT ON person, member, board, list, card TO by_exists, by_array;

ALTER TABLE board ENABLE ROW LEVEL SECURITY;
CREATE POLICY by_exists ON board FOR SELECT TO by_exists
  USING (EXISTS (SELECT FROM member WHERE agent_id = (SELECT current_agent()) AND member.board_id = board.id));
CREATE POLICY by_array ON board FOR SELECT TO by_array
  USING (id = ANY (ARRAY(SELECT board_id FROM member WHERE agent_id = (SELECT current_agent()))));

ALTER TABLE list ENABLE ROW LEVEL SECURITY;
CREATE POLICY by_exists ON list FOR SELECT TO by_exists
  USING (EXISTS (SELECT FROM member WHERE agent_id = (SELECT current_agent()) AND member.board_id = list.board_id));
CREATE POLICY by_array ON list FOR SELECT TO by_array
  USING (board_id = ANY (ARRAY(SELECT board_id FROM member WHERE agent_id = (SELECT current_agent()))));

ALTER TABLE card ENABLE ROW LEVEL SECURITY;
CREATE POLICY by_exists ON card FOR SELECT TO by_exists
  USING (EXISTS (SELECT FROM member WHERE agent_id = (SELECT current_agent()) AND member.board_id = card.board_id));
CREATE POLICY by_array ON card FOR SELECT TO by_array
  USING (board_id = ANY (ARRAY(SELECT board_id FROM member WHERE agent_id = (SELECT current_agent()))));
