CREATE TABLE users (
  id varchar(24) NOT NULL PRIMARY KEY, email varchar(191) NOT NULL UNIQUE, slug varchar(191) NOT NULL UNIQUE, name varchar(191) NOT NULL,
  password varchar(60) NOT NULL, status varchar(50) NOT NULL DEFAULT 'active', visibility varchar(50) NOT NULL DEFAULT 'public',
  paid_subscription_canceled_notification tinyint(1) NOT NULL DEFAULT 0, last_seen datetime, created_at datetime NOT NULL, updated_at datetime
) COLLATE utf8mb4_general_ci;
CREATE TABLE roles (id varchar(24) PRIMARY KEY, name varchar(50) NOT NULL UNIQUE) COLLATE utf8mb4_general_ci;
CREATE TABLE roles_users (id varchar(24) PRIMARY KEY, role_id varchar(24) NOT NULL, user_id varchar(24) NOT NULL) COLLATE utf8mb4_general_ci;
INSERT INTO roles VALUES ('7', 'Contributor');
INSERT INTO users (id, email, slug, name, password, status, created_at) VALUES ('65a000000000000000000001', 'Pat@example.test', 'pat', 'Pat', 'HASH', 'warn-1', now());
