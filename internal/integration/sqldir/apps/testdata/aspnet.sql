CREATE TABLE "AspNetUsers" (
  "Id" text PRIMARY KEY, "UserName" varchar(256), "NormalizedUserName" varchar(256) UNIQUE, "Email" varchar(256), "NormalizedEmail" varchar(256),
  "PasswordHash" text, "SecurityStamp" text, "ConcurrencyStamp" text, "PhoneNumber" text, "LockoutEnd" timestamptz,
  "EmailConfirmed" bool NOT NULL, "PhoneNumberConfirmed" bool NOT NULL, "TwoFactorEnabled" bool NOT NULL, "LockoutEnabled" bool NOT NULL,
  "AccessFailedCount" int NOT NULL);
CREATE TABLE "AspNetUserLogins" (
  "UserId" text NOT NULL REFERENCES "AspNetUsers" ON DELETE CASCADE, "LoginProvider" varchar(128), "ProviderKey" varchar(128), "ProviderDisplayName" text,
  PRIMARY KEY ("LoginProvider", "ProviderKey"));
INSERT INTO "AspNetUsers" VALUES ('u1', 'pat', 'PAT', 'Pat@example.test', 'PAT@EXAMPLE.TEST', 'HASH', 'old', 'old', NULL, NULL, true, false, false, true, 0);
INSERT INTO "AspNetUserLogins" VALUES ('u1', 'Google', 'known', 'Google');
