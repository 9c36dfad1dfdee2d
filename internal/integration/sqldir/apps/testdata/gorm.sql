CREATE TABLE users (id bigserial PRIMARY KEY, email text, name text, password text, created_at timestamptz, updated_at timestamptz, deleted_at timestamptz);
INSERT INTO users (email, password) VALUES ('Pat@example.test', 'HASH');
