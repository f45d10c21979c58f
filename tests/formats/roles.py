from pvedge.edge.formats.inputs import read_files, select_roles


def read_inputs(request):
    return select_roles(read_files(request.paths, request.options), request)
