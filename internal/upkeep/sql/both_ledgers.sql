-- The ledger of the device $1, and the record that it has under the subject $2, if it has synced under that. Its
-- unlisted_length is raised to cover the prunes that its ledger has not noticed yet.
SELECT former.ledger, greatest(former.unlisted_length, cluster.pruned_length), new.id, new.ledger
FROM syncgate.devices former, syncgate.devices new, syncgate.cluster
WHERE former.id = $1 AND new.subject = $2 AND new.site = $3
