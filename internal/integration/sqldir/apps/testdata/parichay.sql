CREATE TABLE roles (id bigint unsigned AUTO_INCREMENT PRIMARY KEY, name varchar(255) NOT NULL UNIQUE) COLLATE utf8mb4_unicode_ci;
CREATE TABLE users (
  id bigint unsigned AUTO_INCREMENT PRIMARY KEY, email varchar(255) NOT NULL UNIQUE, name varchar(255) NOT NULL, password varchar(255),
  parichay_id char(36) UNIQUE, role_id bigint unsigned, is_active tinyint(1) NOT NULL DEFAULT 1, remember_token varchar(100),
  email_verified_at timestamp NULL, created_at timestamp NULL, updated_at timestamp NULL, deleted_at timestamp NULL,
  FOREIGN KEY (role_id) REFERENCES roles (id)
) COLLATE utf8mb4_unicode_ci;
INSERT INTO roles VALUES (4, 'member'), (7, 'admin');
INSERT INTO users (email, name, password, parichay_id, role_id, email_verified_at) VALUES ('Pat@example.test', 'Pat', 'HASH', 'known', 4, now());
