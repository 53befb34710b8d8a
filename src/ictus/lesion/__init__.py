"""Finding and describing ischaemic lesions."""
