CREATE TYPE standing AS ENUM ('invited', 'active', 'suspended');
CREATE TABLE roles (id serial PRIMARY KEY, name text NOT NULL UNIQUE);
CREATE TABLE users (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(), tenant_id uuid NOT NULL, email text NOT NULL, name varchar(100) NOT NULL, password_hash text,
  role_id int NOT NULL REFERENCES roles, status standing NOT NULL DEFAULT 'invited',
  created_at timestamptz NOT NULL DEFAULT now(), updated_at timestamptz NOT NULL DEFAULT now(), UNIQUE (tenant_id, email));
INSERT INTO roles VALUES (4, 'member'), (7, 'admin');
INSERT INTO users (tenant_id, email, name, password_hash, role_id, status) VALUES ('aaaaaaaa-0000-4000-8000-000000000001', 'Pat@example.test', 'Pat', 'HASH', 4, 'active');
