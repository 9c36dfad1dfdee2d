CREATE TABLE directus_roles (id char(36) PRIMARY KEY, name varchar(100) NOT NULL);
CREATE TABLE directus_users (
  id char(36) NOT NULL PRIMARY KEY, email varchar(128) UNIQUE, password varchar(255), tfa_secret varchar(255), token varchar(255) UNIQUE,
  first_name varchar(50), last_name varchar(50), status varchar(16) NOT NULL DEFAULT 'active', role char(36) REFERENCES directus_roles (id),
  provider varchar(128) NOT NULL DEFAULT 'default', external_identifier varchar(255) UNIQUE, auth_data json, last_access datetime
);
INSERT INTO directus_roles VALUES ('bbbbbbbb-0000-4000-8000-000000000001', 'admin'), ('bbbbbbbb-0000-4000-8000-000000000002', 'editor');
INSERT INTO directus_users (id, email, password, role)
  VALUES ('cccccccc-0000-4000-8000-000000000001', 'Pat@example.test', 'HASH', 'bbbbbbbb-0000-4000-8000-000000000002');
