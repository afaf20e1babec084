-- {{name}}
IF (SELECT version FROM syncgate.schema_version) < {{version}} THEN EXECUTE $migration$

{{migration}}
$migration$; END IF;
