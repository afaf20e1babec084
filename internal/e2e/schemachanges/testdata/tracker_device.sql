-- The first release of the tracker's app.
PRAGMA foreign_keys = ON;
CREATE TABLE teams (id TEXT PRIMARY KEY NOT NULL, name TEXT);
CREATE TABLE members (team TEXT NOT NULL REFERENCES teams, person TEXT NOT NULL, PRIMARY KEY (team, person));
CREATE TABLE projects (id TEXT PRIMARY KEY NOT NULL, team TEXT REFERENCES teams, name TEXT, updated_at TEXT);
CREATE TABLE labels (id TEXT PRIMARY KEY NOT NULL, team TEXT REFERENCES teams, name TEXT);
CREATE TABLE tasks (
  id TEXT PRIMARY KEY NOT NULL, project TEXT REFERENCES projects ON DELETE CASCADE, title TEXT,
  done INTEGER DEFAULT 0, estimate INTEGER, updated_at TEXT);
CREATE TABLE task_labels (
  task TEXT NOT NULL REFERENCES tasks ON DELETE CASCADE, label TEXT NOT NULL REFERENCES labels, PRIMARY KEY (task, label));
CREATE TABLE comments (id TEXT PRIMARY KEY NOT NULL, task TEXT REFERENCES tasks ON DELETE CASCADE, body TEXT, updated_at TEXT);
SELECT cloudsync_init('teams'), cloudsync_init('members'), cloudsync_init('projects'), cloudsync_init('labels'),
  cloudsync_init('tasks'), cloudsync_init('task_labels'), cloudsync_init('comments');
