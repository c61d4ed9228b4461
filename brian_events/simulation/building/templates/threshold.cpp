{% extends 'common_group.cpp' %}
{% block maincode %}
    const int _vectorisation_idx = -1;
    {{scalar_code|autoindent}}
    exchange::events.clear();
    for (int _idx = 0, _used = exchange::{{owner.name}}.size; _idx < _used; _idx++)
    {
        {{vector_code|autoindent}}
        if (__builtin_expect(_cond, 0)) exchange::note_event(_idx);
    }
{% endblock %}
